"""Runs one function over many items: in this process, on its cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

from lcm_stream.base.threads import usable_cores
from lcm_stream.errors import LcmStreamError, require_extra

# Like the built-in `map`: lazy, and in order.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


@contextmanager
def open_workers(jobs: int | None, scheduler: str | None, items: int) -> Iterator[Mapper]:
    count = min(jobs or usable_cores(), items)
    if scheduler:
        with _cluster(scheduler) as mapper:
            yield mapper
    elif count <= 1:
        yield map
    else:
        pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_process)
        try:
            yield partial(_in_order, pool, 4 * count)
        except BrokenExecutor:
            raise LcmStreamError("a worker process died; is memory short? Try fewer --jobs") from None
        finally:
            for process in multiprocessing.active_children():
                process.kill()
            pool.shutdown(cancel_futures=True)


def _start_process() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.formatwarning = lambda message, *_, **__: f"lcm-stream: warning: {message!s}\n"
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextmanager
def _cluster(address: str) -> Iterator[Mapper]:
    require_extra("cluster", "distributed")
    from distributed import Client, KilledWorker

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise LcmStreamError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    with client:
        try:
            yield partial(_in_order, client.get_executor(pure=False), 4 * max(2, sum(client.nthreads().values())))
        except KilledWorker:
            raise LcmStreamError("the same piece of work killed several of the cluster's workers") from None


def _in_order(executor: Executor, ahead: int, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """Only `ahead` results are held at once, so that memory does not grow with the work."""
    running: deque[Future[Any]] = deque()
    for item in items:
        running.append(executor.submit(function, item))
        if len(running) >= ahead:
            yield running.popleft().result()
    while running:
        yield running.popleft().result()
