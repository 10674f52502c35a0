"""How many cores there are to use, and how few threads BLAS gets."""

import math
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any

_SET_AT_START = os.environ.get("OPENBLAS_NUM_THREADS") == "1"


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread: the matrices are too small to gain from more, and idle threads spin."""
    return nullcontext() if _SET_AT_START else _controller().limit(limits=1, user_api="blas")


def usable_cores(root: Path = Path("/")) -> int:
    """Return how many cores this process can keep busy, given its affinity and any container's CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, math.ceil(min([cores, *_cpu_quotas(root)])))


def _cpu_quotas(root: Path) -> Iterator[float]:
    """The quota, in cores, of each Linux control group that holds this process, at any depth."""
    try:
        memberships = (root / "proc/self/cgroup").read_text(errors="surrogateescape").splitlines()
    except OSError:
        return
    for line in memberships:
        controllers, _, path = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)  # Version 1, or 2.
        group = PurePosixPath(path.lstrip("/"))
        for level in (group, *group.parents):  # A container may see its own group mounted as the top one.
            folder = root / "sys/fs/cgroup" / controllers / level
            with suppress(OSError, ValueError):  # No quota is spelled "max", or -1.
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                if quota > 0 and period > 0:
                    yield quota / period
