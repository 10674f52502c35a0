"""A Dask cluster, with one line for each way in which it can fail."""

import logging
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from lcm_stream.errors import LcmStreamError, require_extra, warn

_CONNECT_SECONDS = 10
_CHECK_SECONDS = 2.0
_SILENT_SECONDS = 60  # A scheduler that answers nothing for this long has hung.


@dataclass(frozen=True)
class _Call:
    """Unpickles as the function's result."""

    function: Callable[[Any], Any]
    item: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, (self.item,)


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._executor = client.get_executor(pure=False)
        self._next_check = 0.0
        self.threads = -1
        self.check()

    def submit(self, function: Callable[[Any], Any], item: Any) -> "Future[Any]":
        """Start the work on the cluster.

        Dask is given only bytes. A worker that could not unpickle the work would die, and nobody would be told.
        """
        return self._executor.submit(pickle.loads, pickle.dumps(_Call(function, item)))

    def check(self) -> None:
        """Raise if the scheduler is gone. With no workers, warn and wait, since many clusters start them on demand."""
        if time.monotonic() < self._next_check:
            return
        if (threads := self.count_threads()) is None:
            raise self.lost()
        if self.threads and not threads:
            warn(f"the Dask cluster at {self._address} has no workers; waiting for one")
        self.threads, self._next_check = threads, time.monotonic() + _CHECK_SECONDS

    def count_threads(self) -> int | None:
        """Return the threads of all workers, or None if the scheduler does not answer."""
        with suppress(OSError, RuntimeError, CancelledError):
            if self._client.status == "running":
                return sum(self._client.sync(self._client.scheduler.ncores, callback_timeout=_SILENT_SECONDS).values())
        return None

    def lost(self) -> LcmStreamError:
        return LcmStreamError(f"the Dask scheduler at {self._address} has gone, or stopped answering")


@contextmanager
def open_cluster(address: str) -> Iterator[Cluster]:
    require_extra("cluster", "distributed")
    from distributed import Client, KilledWorker

    for library in ("distributed", "distributed.client", "tornado", "asyncio", "concurrent.futures"):
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)  # They log whole tracebacks.
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise LcmStreamError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    try:
        cluster = Cluster(client, address)
        try:
            yield cluster
        except LcmStreamError:
            raise
        except KilledWorker:
            raise LcmStreamError("the same piece of work killed several of the cluster's workers") from None
        except ImportError as error:
            need = "each needs this release of lcm-stream installed"
            raise LcmStreamError(f"a worker of the Dask cluster at {address} failed: {error}; {need}") from None
        except Exception as error:
            if isinstance(error, CancelledError) or cluster.count_threads() is None:
                raise cluster.lost() from None
            raise
    finally:
        with suppress(OSError, RuntimeError, CancelledError):
            client.close(timeout=2)
