"""Follows a stream's events and keeps who spoke when."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from lcm_stream.errors import LcmStreamError
from lcm_stream.events import End, Event, Final, Provisional, Revised, Speaker, Turn

Span = tuple[float, float]  # A start and an end, in seconds.

TIERS = ("final", "provisional", "revised")


def check_tier(tier: str) -> str:
    if tier not in TIERS:
        raise LcmStreamError(f"the tier must be one of {', '.join(TIERS)}, not {tier!r:.40}")
    return tier


def label_of(turn: Turn) -> str:
    return turn.name or turn.speaker


def to_annotation(turns: Iterable[Turn], uri: str | None = None) -> Any:
    """A `pyannote.core.Annotation`, with names as labels where they are known."""
    try:
        from pyannote.core import Annotation, Segment
    except ImportError:
        raise LcmStreamError("pyannote.core is not installed; run: pip install pyannote.core") from None
    annotation = Annotation(uri=uri)
    for track, turn in enumerate(turns):
        annotation[Segment(turn.start, turn.end), track] = label_of(turn)
    return annotation


class JoinedTurns:
    """Turns in order of their starts, in which a piece that carries on a speaker's last turn becomes part of it."""

    def __init__(self, pieces: Iterable[Turn] = ()) -> None:
        self.turns: list[Turn] = []
        self._latest: dict[str, int] = {}
        self.extend(pieces)

    def extend(self, pieces: Iterable[Turn]) -> None:
        for piece in pieces:
            index = self._latest.get(piece.speaker)
            if index is None or (last := self.turns[index]).end < piece.start - 1e-6:
                self._latest[piece.speaker] = len(self.turns)
                self.turns.append(piece)
            elif (added := piece.end - last.end) > 0:
                confidence = last.confidence + (piece.confidence - last.confidence) * added / (piece.end - last.start)
                self.turns[index] = Turn(
                    last.start, piece.end, piece.speaker, confidence, piece.name, piece.channel or last.channel
                )


class Timeline:
    """Give it every event of one stream, in order."""

    def __init__(self, events: Iterable[Event] = ()) -> None:
        self.pending: tuple[Turn, ...] = ()  # The provisional turns that follow the final ones.
        self.final_until = 0.0
        self.labelled_until = 0.0
        self.names: dict[str, str | None] = {}  # For every speaker so far, in order of appearance.
        self.same_as: dict[str, str] = {}
        self.ended = False
        self._spoken: dict[str, float] = defaultdict(float)
        self._final, self._first = JoinedTurns(), JoinedTurns()
        self._revised: tuple[Turn, ...] | None = None
        for event in events:
            self.add(event)

    def add(self, event: Event) -> None:
        if isinstance(event, Provisional | Final):
            since, self.labelled_until = self.labelled_until, max(self.labelled_until, event.end)
            self._first.extend(_after(event.turns, since))
            self.names.update((turn.speaker, turn.name) for turn in event.turns if turn.speaker not in self.names)
        if isinstance(event, Provisional):
            self.pending = event.turns
        elif isinstance(event, Final):
            self._final.extend(event.turns)
            for turn in event.turns:
                self._spoken[turn.speaker] += turn.end - turn.start
            self.final_until = event.end
            self.pending = _after(self.pending, event.end)
        elif isinstance(event, Revised):
            self._revised = event.turns
        elif isinstance(event, Speaker) and event.same_as:
            self.same_as[event.speaker] = event.same_as
        elif isinstance(event, Speaker):
            self.names[event.speaker] = event.name
        elif isinstance(event, End):
            self.ended = True

    @property
    def is_revised(self) -> bool:
        return self._revised is not None

    def turns(self, tier: str = "final") -> list[Turn]:
        """Whole turns, under the names known now. `provisional` is the first label published for each instant."""
        if check_tier(tier) == "revised" and self._revised is None:
            raise LcmStreamError("there are no revised labels until the stream ends or they are asked for")
        turns = {"final": self._final.turns, "provisional": self._first.turns, "revised": self._revised}[tier]
        return [replace(t, confidence=round(t.confidence, 3), name=self.name_of(t.speaker)) for t in turns or ()]

    def final_since(self, time: float) -> list[Turn]:
        return [turn for turn in self._final.turns if turn.end > time]

    def talk_time(self) -> dict[str, float]:
        """Final seconds for each person, merged speakers together, in order of appearance."""
        seconds: dict[str, float] = defaultdict(float)
        for speaker, spoken in self._spoken.items():
            seconds[self.person(speaker)] += spoken
        for turn in self.pending:
            seconds[self.person(turn.speaker)] += 0
        return dict(seconds)

    def speaking_now(self) -> list[str]:
        return [self.person(turn.speaker) for turn in self.pending if turn.end > self.labelled_until - 0.05]

    def person(self, speaker: str) -> str:
        """The label that `speaker` goes by after any merges."""
        for _ in self.same_as:
            speaker = self.same_as.get(speaker, speaker)
        return speaker

    def name_of(self, speaker: str) -> str | None:
        return self.names.get(self.person(speaker))


def _after(turns: Iterable[Turn], time: float) -> tuple[Turn, ...]:
    return tuple(turn if turn.start >= time else replace(turn, start=time) for turn in turns if turn.end > time)
