"""Ctrl-C and other signals as a request, so that the last labels can be flushed."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_INSISTENT = (signal.SIGINT, signal.SIGTERM)
_OTHER_NAMES = ("SIGHUP", "SIGQUIT", "SIGBREAK", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGXCPU")  # Each system has some.
_ECHO_SECONDS = 0.5  # `timeout` and other wrappers pass on a signal that has reached us already.


@contextmanager
def interruption() -> Iterator[threading.Event]:
    """Set the event on any signal that would end the process. A later Ctrl-C or SIGTERM interrupts."""
    asked, first_asked = threading.Event(), 0.0

    def note(number: int, _: object) -> None:
        nonlocal first_asked
        if not first_asked:
            first_asked = time.monotonic()
            asked.set()
        elif number in _INSISTENT and time.monotonic() - first_asked > _ECHO_SECONDS:
            raise KeyboardInterrupt

    others = (getattr(signal, name) for name in _OTHER_NAMES if hasattr(signal, name))
    # One that is ignored stays so, as `nohup` asks.
    numbers = (*_INSISTENT, *(number for number in others if signal.getsignal(number) == signal.SIG_DFL))
    previous = {number: signal.signal(number, note) for number in numbers}
    try:
        yield asked
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
