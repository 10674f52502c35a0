"""What the terminal and the web page both show: each stream's timeline, level and latest trouble."""

import re
import time
from dataclasses import dataclass, field

from lcm_stream.audio.level import FAINT_DB, SILENT_DB
from lcm_stream.events import End, Error, Event, Final, Gap, Provisional, Status
from lcm_stream.timeline import Timeline

_QUIET_SECONDS = 4.0
_NOTICE_SECONDS = 10.0
_ENDED_STREAMS = 100
# Events do not say where the audio comes from, but the names that `live`, `serve` and page/sources.js give do.
_SILENCE_ADVICE = {
    "mic": "is the microphone muted, or the wrong one? See `lcm-stream devices`",
    r"Microphone [\d:]{8}": "is the microphone muted, or is the browser using another one?",
    r"Tab [\d:]{8}": "is the tab playing, and is its player's sound on?",
}


@dataclass
class StreamState:
    name: str
    run: str = ""
    timeline: Timeline = field(default_factory=Timeline)
    heard: float = 0.0
    level: float = SILENT_DB
    _last_event: float = 0.0
    _seq: int = 0
    _is_lost: bool = False
    _last_sound: float | None = None
    _is_silent: bool = False
    _notice: tuple[float, str] | None = None

    def add(self, event: Event) -> None:
        self.timeline.add(event)
        self.heard, self._last_event = max(self.heard, event.heard), time.monotonic()
        if isinstance(event, Status):
            self.level = event.level
            if event.level > FAINT_DB or self._last_sound is None:
                self._last_sound = event.heard
            if event.seq <= self._seq:  # Else there may be speech in the events that are still to come.
                self._is_silent = not event.ended and event.heard - self._last_sound > _QUIET_SECONDS
            return
        self._seq, self._is_lost = event.seq, is_loss(event)
        # Faster than real time, much is said between two statuses.
        if isinstance(event, Provisional | Final) and event.turns:
            self._last_sound = max(self._last_sound or 0.0, *(turn.end for turn in event.turns))
            self._is_silent &= event.heard - self._last_sound > _QUIET_SECONDS
        elif notice := notice_of(event):
            self._notice = self.heard, notice

    def colour_of(self, person: str) -> int:
        known = list(self.timeline.names)
        return known.index(person) if person in known else 0

    @property
    def is_stalled(self) -> bool:
        return not (self.timeline.ended or self._is_lost) and time.monotonic() - self._last_event > _QUIET_SECONDS

    @property
    def hint(self) -> str | None:
        if self.is_stalled:
            return "the daemon is not answering; this carries on when it is back"
        if self._notice and self.heard - self._notice[0] < _NOTICE_SECONDS:
            return self._notice[1]
        if self._is_silent and self.level <= FAINT_DB and not self.timeline.ended:
            fitting = (advice for names, advice in _SILENCE_ADVICE.items() if re.fullmatch(names, self.name))
            return f"the input is silent: {next(fitting, 'check whatever sends it')}"
        return None


def is_loss(event: Event | None) -> bool:
    """Whether a subscriber says here that the stream's end will never come."""
    return isinstance(event, Error) and event.code == "stream_lost"


def notice_of(event: Event) -> str | None:
    if isinstance(event, Gap):
        return f"{event.end - event.start:.1f} s of audio were lost: {event.reason}"
    if isinstance(event, Error):
        return event.message
    return event.note if isinstance(event, End) else None


class DisplayState:
    def __init__(self) -> None:
        self.streams: dict[str, StreamState] = {}

    def add(self, event: Event) -> StreamState:
        state = self.streams.get(event.stream)
        if state is None or (isinstance(event, Status) and event.run != state.run):
            self.streams.pop(event.stream, None)
            for name in [name for name, old in self.streams.items() if old.timeline.ended][:-_ENDED_STREAMS]:
                del self.streams[name]
            state = self.streams[event.stream] = StreamState(event.stream, getattr(event, "run", ""))
        state.add(event)
        return state
