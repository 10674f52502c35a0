"""Runs one function over many items: in this process, on its cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from lcm_stream.base.threads import usable_cores
from lcm_stream.errors import LcmStreamError

Function = Callable[[Any], Any]
_AHEAD_PER_WORKER = 4
_POLL_SECONDS = 0.2
_MOST_PROCESSES = 61 if sys.platform == "win32" else 1024


@dataclass(frozen=True)
class Workers:
    """Only `ahead` items are in hand at once, so that memory does not grow with the work."""

    submit: Callable[[Function, Any], "Future[Any]"]
    ahead: int
    check: Callable[[], None] = lambda: None  # Called while waiting, to notice trouble that no result will report.

    def __call__(self, function: Function, items: Iterable[Any]) -> Iterator[Any]:
        """Yield each item's result, lazily and in order, as the built-in `map` does."""
        remaining = iter(items)
        running: list[Future[Any]] = []
        while running := running + [self.submit(function, x) for x in islice(remaining, self.ahead - len(running))]:
            while not wait(running[:1], _POLL_SECONDS).done:
                self.check()
            yield running.pop(0).result()

    def as_finished(
        self, function: Function, items: Iterable[Any], should_stop: Callable[[], bool]
    ) -> Iterator[tuple[int, Any]]:
        """Yield each item's number and result as soon as it is there, until `should_stop`."""
        remaining = enumerate(items)
        running: dict[Future[Any], int] = {}
        while not should_stop():
            running |= {self.submit(function, item): n for n, item in islice(remaining, self.ahead - len(running))}
            if not running:
                return
            if not (finished := wait(running, _POLL_SECONDS, FIRST_COMPLETED).done):
                self.check()
            # Results come before failures, which end the work. The signal that stops us may have killed a worker.
            for future in sorted(finished, key=_has_failed):
                if not (_has_failed(future) and should_stop()):
                    yield running.pop(future), future.result()


@contextmanager
def open_workers(jobs: int | None, scheduler: str | None, items: int) -> Iterator[Workers]:
    count = min(jobs or usable_cores(), items, _MOST_PROCESSES)
    if scheduler:
        from lcm_stream.clients.parallel.cluster import open_cluster

        with open_cluster(scheduler) as cluster:
            yield Workers(cluster.submit, _AHEAD_PER_WORKER * max(2, cluster.threads), cluster.check)
    elif count <= 1:
        yield Workers(_run_here, 1)
    else:
        pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_process)
        try:
            yield Workers(partial(_submit_to, pool), _AHEAD_PER_WORKER * count)
        except BrokenExecutor:
            raise LcmStreamError("a worker process died; is memory short? Try fewer --jobs") from None
        finally:
            for process in multiprocessing.active_children():
                process.kill()
            pool.shutdown(cancel_futures=True)


def _has_failed(future: "Future[Any]") -> bool:
    return future.cancelled() or future.exception() is not None


def _run_here(function: Function, item: Any) -> "Future[Any]":
    future: Future[Any] = Future()
    future.set_result(function(item))
    return future


def _submit_to(pool: ProcessPoolExecutor, function: Function, item: Any) -> "Future[Any]":
    """Submit work with Ctrl-C masked, so that a new process cannot get that before it has learnt to ignore it."""
    if not hasattr(signal, "pthread_sigmask"):
        return pool.submit(function, item)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        return pool.submit(function, item)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _start_process() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.formatwarning = lambda message, *_, **__: f"lcm-stream: warning: {message!s}\n"
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
