"""The live view in a terminal."""

import re
import time

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from lcm_stream.clients.terminal.drawing import draw_streams, draw_words
from lcm_stream.clients.terminal.keyboard import Keyboard
from lcm_stream.clients.terminal.text import printable
from lcm_stream.clients.terminal.views import Namer, StateView
from lcm_stream.clients.terminal.words import HeardWords
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Event

_FRAME_SECONDS = 0.12
_HELP = "Type `S1 Ann` to name a speaker, or `save S1 Ann` to enroll the voice too. Ctrl-C ends."
_COMMAND = re.compile(r"\s*(save\s+)?(?:(.+)/)?(S\d+)[\s=]+(\S.*)", re.IGNORECASE)


class Screen(StateView):
    def __init__(self, title: str, namer: Namer | None) -> None:
        super().__init__()
        self._title, self._namer, self._answer = title, namer, _HELP
        self._keyboard = Keyboard() if namer and Keyboard.is_available() else None
        self._console = Console()
        self._live = Live(console=self._console, auto_refresh=False, vertical_overflow="crop")
        self._live.start()
        self._next_frame = 0.0
        self._backlog: list[Text] = []

    def add(self, event: Event) -> None:
        self.display.add(event)

    def add_words(self, heard: HeardWords) -> None:
        """Print them above the view, where they scroll and can be read back."""
        for line in draw_words(self.display.streams.get(heard.stream), heard):
            self._console.print(line)
        self._backlog = [Text(heard.backlog_note, "yellow" if heard.is_behind else "dim")] if heard.backlog >= 1 else []

    def refresh(self) -> None:
        if time.monotonic() >= self._next_frame:
            self._next_frame = time.monotonic() + _FRAME_SECONDS
            for line in self._keyboard.finished_lines() if self._keyboard else ():
                self._answer = self._obey(line)
            self._draw()

    def close(self) -> None:
        if self._keyboard:
            self._keyboard.close()
            self._keyboard = None
        self._draw()
        self._live.stop()
        super().close()

    def _draw(self) -> None:
        states = sorted(self.display.streams.values(), key=lambda state: state.timeline.ended)
        height = self._console.height - 3 - len(self._backlog)
        lines = draw_streams(states, self._console.width, height, self._console.options.ascii_only)
        lines = (lines or [Text(printable(self._title), "dim")]) + self._backlog
        if self._keyboard and self.display.streams:
            lines += [Text(printable(self._answer), "dim"), Text(f"> {self._keyboard.typed}")]
        for line in lines:
            line.no_wrap, line.overflow = True, "crop"
        self._live.update(Group(*lines), refresh=True)

    def _obey(self, line: str) -> str:
        if not (self._namer and (command := _COMMAND.fullmatch(line))):
            return _HELP
        running = [name for name, state in self.display.streams.items() if not state.timeline.ended]
        streams = [command[2]] if command[2] else running or list(self.display.streams)
        if len(streams) != 1:
            return "With several streams, say which: `STREAM/S1 Ann`."
        try:
            self._namer(streams[0], command[3].upper(), command[4], bool(command[1]))
        except LcmStreamError as error:
            return str(error)
        return f"{command[3].upper()} is {command[4]}" + (", and the voice is saved." if command[1] else ".")
