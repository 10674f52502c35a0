"""Chooses how events are shown, and keeps that view up to date."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from lcm_stream.clients.display.state import is_loss
from lcm_stream.clients.terminal.text import printable
from lcm_stream.clients.terminal.views import Lines, Namer, View
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import End, Error, Status

if TYPE_CHECKING:
    from lcm_stream.clients.zeromq.subscriber import Subscriber


@contextmanager
def open_view(title: str, namer: Namer | None = None, as_json: bool = False) -> Iterator[View]:
    view: View
    if sys.stdout.isatty() and not as_json:
        from lcm_stream.clients.terminal.screen import Screen

        view = Screen(title, namer)
    else:
        print(printable(title), file=sys.stderr, flush=True)
        view = View() if as_json else Lines()
    try:
        yield view
    finally:
        view.close()


def follow(subscriber: "Subscriber", view: View, should_stop: Callable[[], bool], until_end: bool) -> None:
    has_ended, last_seq = False, 0
    while not should_stop():
        if event := subscriber.receive(0.1):
            view.add(event)
        if until_end and event:
            if isinstance(event, Error) and is_loss(event):
                raise LcmStreamError(event.message, event.code)
            has_ended, last_seq = has_ended or isinstance(event, End), max(last_seq, event.seq)
            # A name that was given after the end has a number beyond it.
            if has_ended and event.seq >= last_seq and not isinstance(event, Status):
                return
        view.refresh()
