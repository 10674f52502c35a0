"""One line on a terminal that counts the audio done so far."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from lcm_stream.clients.terminal.text import clock


@contextmanager
def audio_counter(verb: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the seconds done. Nothing is shown unless standard error is a terminal."""
    shown = ""

    def show(seconds: float) -> None:
        nonlocal shown
        line = f"{verb} {clock(seconds)}"
        if total and seconds < total + 1:
            line += f" of {clock(total)} ({min(seconds / total, 1):.0%})"
        if line != shown and sys.stderr.isatty():
            print(line.ljust(len(shown)), end="\r", file=sys.stderr, flush=True)
            shown = line

    try:
        yield show
    finally:
        if shown:
            print(file=sys.stderr)
