"""Chooses how events are shown, and keeps that view up to date."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from lcm_stream.clients.terminal.text import printable
from lcm_stream.clients.terminal.views import Lines, Namer, View
from lcm_stream.events import End

if TYPE_CHECKING:
    from lcm_stream.clients.subscriber import Subscriber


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
    while not should_stop():
        if event := subscriber.receive(0.1):
            view.add(event)
        if until_end and isinstance(event, End):
            return
        view.refresh()
