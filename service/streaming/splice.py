"""Fits an engine's events onto a stream whose earlier events another engine decided."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import count

from lcm_stream.events import Event, Final, Provisional, Revised, Speaker, Turn
from lcm_stream.service.storage.store import Run
from lcm_stream.timeline import JoinedTurns


class Splice:
    """Renumbers events, starts labels where the stored finals end, and keeps to the speakers that subscribers know.

    A speaker has two labels here: the engine's own, and the published one.
    """

    def __init__(self, record: Run, final_until: float, announcements: Iterable[Speaker]) -> None:
        self.labels: dict[str, str] = {}  # From the engine's to the published.
        self._record, self._final_until = record, final_until
        self._names: dict[str, str | None] = {}  # Of every speaker who was announced.
        self._same_as: dict[str, str] = {}
        self._fitted: list[Event] = []
        for event in announcements:
            self._note(event)

    def match_speakers(self, replayed: Sequence[Event], stored: Sequence[Event]) -> None:
        """Give each speaker that the replay found the published label of whoever had the same stretches of speech."""
        found = [label for label in new_speakers(replayed) if label not in self.labels]
        shared: Counter[tuple[str, str]] = Counter()
        published = _final_turns(stored)
        for ours in (turn for turn in _final_turns(replayed) if turn.speaker in found):
            for theirs in published:
                if (overlap := min(ours.end, theirs.end) - max(ours.start, theirs.start)) > 0:
                    shared[ours.speaker, self._person(theirs.speaker)] += round(1000 * overlap)
        for (ours_label, person), _ in shared.most_common():
            if ours_label not in self.labels and self.engine_label(person) is None:
                self.labels[ours_label] = person
        # Someone who is not in any final yet is known only by the order of appearance.
        in_finals = {turn.speaker for turn in published}
        for label in set(found) & set(new_speakers(stored)) - in_finals:
            if label not in self.labels and self.engine_label(label) is None:
                self.labels[label] = label

    def catch_up(self, replayed: Iterable[Event]) -> list[Event]:
        """Return what the replay decided and the store lacks: later finals, and merges."""
        due = [e for e in replayed if isinstance(e, Final) or (isinstance(e, Speaker) and e.same_as)]
        return self.fit(replace(event, heard=self._record.heard) for event in due)

    def fit(self, events: Iterable[Event], naming: tuple[str, str | None] | None = None) -> list[Event]:
        """Return the events to publish for these. `naming` is a published speaker and the name that a user gave."""
        self._fitted = []
        for event in events:
            if isinstance(event, Final | Provisional):
                self._fit_labels(event)
            elif isinstance(event, Revised):
                self._say(replace(event, turns=self._fit_turns(event.turns, event.heard)))
            elif isinstance(event, Speaker):
                self._fit_speaker(event)
            else:
                self._say(event)
        if naming:
            self._name(self._person(naming[0]), naming[1], self._record.heard)
        return self._fitted

    def is_announced(self, speaker: str) -> bool:
        return speaker in self._names

    def engine_label(self, speaker: str) -> str | None:
        person = self._person(speaker)
        return next((own for own, published in self.labels.items() if self._person(published) == person), None)

    def _fit_labels(self, event: Final | Provisional) -> None:
        start = self._final_until
        if event.end > start:
            turns = [replace(turn, start=max(start, turn.start)) for turn in event.turns if turn.end > start]
            self._say(replace(event, start=start, turns=self._fit_turns(turns, event.heard)))
            if isinstance(event, Final):
                self._final_until = event.end

    def _fit_turns(self, turns: Iterable[Turn], heard: float) -> tuple[Turn, ...]:
        people = [(turn, self._introduce(turn.speaker, turn.name, heard)) for turn in turns]
        # Two of the engine's speakers can be one person to subscribers, whose turns must not overlap.
        joined = JoinedTurns(replace(turn, speaker=person, name=self._names[person]) for turn, person in people)
        return tuple(replace(turn, confidence=round(turn.confidence, 3)) for turn in joined.turns)

    def _fit_speaker(self, event: Speaker) -> None:
        if event.change == "new":
            self._introduce(event.speaker, event.name, event.heard)
        elif event.speaker in self.labels and self.is_announced(person := self._person(self.labels[event.speaker])):
            if event.same_as is None:
                self._name(person, event.name, event.heard)
            elif (kept := self._introduce(event.same_as, None, event.heard)) != person:
                self._say(replace(event, speaker=person, same_as=kept))

    def _introduce(self, own: str, name: str | None, heard: float) -> str:
        """Return the published label for one of the engine's, announcing it first if it is new."""
        if own not in self.labels:
            taken = {*self._names, *self._same_as, *self.labels.values()}
            self.labels[own] = next(label for number in count(1) if (label := f"S{number}") not in taken)
        person = self._person(self.labels[own])
        if not self.is_announced(person):
            # The replay may have put a name on someone other than the user meant.
            self._announce(person, "new", None if name in self._names.values() else name, heard)
        return person

    def _name(self, person: str, name: str | None, heard: float) -> None:
        if self._names.get(person) != name:
            self._announce(person, "named", name, heard)

    def _announce(self, person: str, change: str, name: str | None, heard: float) -> None:
        self._say(Speaker(stream=self._record.name, seq=0, heard=heard, speaker=person, change=change, name=name))

    def _say(self, event: Event) -> None:
        self._fitted.append(replace(event, seq=self._record.seq + len(self._fitted) + 1))
        if isinstance(event, Speaker):
            self._note(event)

    def _note(self, event: Speaker) -> None:
        if event.same_as:
            self._same_as[event.speaker] = event.same_as
        else:
            self._names[event.speaker] = event.name

    def _person(self, speaker: str) -> str:
        for _ in self._same_as:
            speaker = self._same_as.get(speaker, speaker)
        return speaker


def new_speakers(events: Iterable[Event]) -> list[str]:
    return [event.speaker for event in events if isinstance(event, Speaker) and event.change == "new"]


def _final_turns(events: Iterable[Event]) -> list[Turn]:
    return JoinedTurns(turn for event in events if isinstance(event, Final) for turn in event.turns).turns
