"""Ctrl-C and the other signals that end a process, handled so that results are saved first."""

import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

_INSISTENT = (signal.SIGINT, signal.SIGTERM)
_OTHER_NAMES = ("SIGHUP", "SIGQUIT", "SIGBREAK", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGXCPU")  # Each system has some.
_ECHO_SECONDS = 0.5  # `timeout` and other wrappers pass on a signal that has reached us already.


@contextmanager
def interruption() -> Iterator[threading.Event]:
    """Set the event on any signal that would end the process. A later Ctrl-C or SIGTERM interrupts."""
    asked = threading.Event()
    with _handling({*_INSISTENT, *_ending_signals()}, lambda _: asked.set()):
        yield asked


@contextmanager
def signals_as_ctrl_c() -> Iterator[list[int]]:
    """Raise KeyboardInterrupt on any signal that would end the process. The list gets its number."""
    received = []

    def interrupt(number: int) -> None:
        received.append(number)
        raise KeyboardInterrupt

    with _handling(_ending_signals(), interrupt):
        yield received


def _ending_signals() -> list[int]:
    """One that is ignored stays so, as `nohup` asks."""
    others = (getattr(signal, name) for name in _OTHER_NAMES if hasattr(signal, name))
    return [number for number in (*_INSISTENT, *others) if signal.getsignal(number) not in (signal.SIG_IGN, None)]


@contextmanager
def _handling(numbers: Iterable[int], on_first: Callable[[int], None]) -> Iterator[None]:
    first_came = 0.0

    def handle(number: int, _: object) -> None:
        nonlocal first_came
        if not first_came:
            first_came = time.monotonic()
            on_first(number)
        elif number in _INSISTENT and time.monotonic() - first_came > _ECHO_SECONDS:
            raise KeyboardInterrupt

    previous = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
