"""What the engine and the daemon say. Times are seconds from the start of the stream."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar

PROTOCOL_VERSION = 1


@dataclass(frozen=True, slots=True)
class Turn:
    start: float
    end: float
    speaker: str  # One person's for the whole stream.
    confidence: float = 1.0  # The chance that `speaker` is right.
    name: str | None = None
    channel: int | None = None  # Counted from 1. Only where each channel has its own people.

    def to_map(self) -> dict[str, Any]:
        turn = {"start": self.start, "end": self.end, "speaker": self.speaker, "confidence": self.confidence}
        turn = turn if self.name is None else {**turn, "name": self.name}
        return turn if self.channel is None else {**turn, "channel": self.channel}


@dataclass(frozen=True, kw_only=True)
class Event:
    type: ClassVar[str]
    stream: str
    seq: int  # Counts from 1. Status and error events repeat the last number and take none of their own.
    heard: float  # Seconds of audio taken in when this was decided.

    def to_map(self) -> dict[str, Any]:
        """The map that goes on the wire and into JSON Lines. Fields that are None are left out."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        if "turns" in values:
            values["turns"] = [turn.to_map() for turn in values["turns"]]
        known = {key: value for key, value in values.items() if value is not None}
        return {"v": PROTOCOL_VERSION, "type": self.type, **known}


@dataclass(frozen=True, kw_only=True)
class Provisional(Event):
    """The best labels now for what is not final. Replaces the previous provisional event."""

    type = "provisional"
    start: float
    end: float
    turns: tuple[Turn, ...]


@dataclass(frozen=True, kw_only=True)
class Final(Event):
    """Labels that never change. Successive finals tile the stream, gaps included."""

    type = "final"
    start: float
    end: float
    turns: tuple[Turn, ...]


@dataclass(frozen=True, kw_only=True)
class Speaker(Event):
    """`change` is "new", "named" (see `name`; None takes a name back) or "merged" (see `same_as`)."""

    type = "speaker"
    speaker: str
    change: str
    name: str | None = None
    same_as: str | None = None


@dataclass(frozen=True, kw_only=True)
class Revised(Event):
    """The whole stream so far, re-estimated with hindsight."""

    type = "revised"
    turns: tuple[Turn, ...]


@dataclass(frozen=True, kw_only=True)
class Gap(Event):
    """Audio was lost. It counts as silence, so later times stay true."""

    type = "gap"
    start: float
    end: float
    reason: str


@dataclass(frozen=True, kw_only=True)
class Status(Event):
    """A daemon's beat."""

    type = "status"
    backlog: float  # Seconds of audio received and not yet processed.
    level: float  # The latest block's RMS in dB below full scale, -120 at the least.
    run: str = ""  # Tells this stream from earlier ones of the same name.
    ingest: str = ""  # Where to ask for missed events.
    ended: bool | None = None  # True once the stream is over.
    store: str | None = None  # The same for daemons that can take each other's streams over.


@dataclass(frozen=True, kw_only=True)
class Error(Event):
    """A fault. If it cost a subscriber final labels, `start` and `end` say which."""

    type = "error"
    code: str
    message: str
    start: float | None = None
    end: float | None = None


@dataclass(frozen=True, kw_only=True)
class End(Event):
    """The stream is over. If no speech was found, `note` says why."""

    type = "end"
    note: str | None = None
