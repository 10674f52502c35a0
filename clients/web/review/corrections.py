"""What a user has changed in a recording's labels, as a list of edits that can be undone."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import Any

from lcm_stream.base.limits import check_speaker_name
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Turn

MAX_EDITS = 10_000
_FIELDS = {"rename": ("speaker", "name"), "merge": ("speaker", "into"), "reassign": ("turn", "speaker")}

Edit = dict[str, Any]


class Corrections:
    """The `original` turns never change, and keep their numbers: an edit only says whose they are, or names someone."""

    def __init__(self, original: Sequence[Turn], edits: Sequence[Edit] = ()) -> None:
        self.original = list(original)
        self.changes = 0  # Rises with every edit, undo and redo.
        self._undone: list[tuple[Edit, str]] = []
        self._replay(edits)

    @property
    def edits(self) -> list[Edit]:
        return [edit for edit, _ in self._done]

    @property
    def to_undo(self) -> str | None:
        """The last edit, in words."""
        return self._done[-1][1] if self._done else None

    @property
    def to_redo(self) -> str | None:
        return self._undone[-1][1] if self._undone else None

    def turns(self) -> list[Turn]:
        """Return each original turn, with its speaker and name as they are now."""
        pairs = zip(self.original, self._owners, strict=True)
        turns = [replace(turn, speaker=owner, name=self.names[owner]) for turn, owner in pairs]
        return [replace(turn, confidence=1.0) if number in self._moved else turn for number, turn in enumerate(turns)]

    def label(self, speaker: str) -> str:
        return self.names[speaker] or speaker

    def take(self, request: object) -> None:
        """Carry out an edit, or a request of the type `undo` or `redo`. One that is refused changes nothing."""
        kind = request.get("type") if isinstance(request, dict) else None
        if kind == "undo" and self._done:
            self._undone.append(self._done.pop())
            self._replay(self.edits)
        elif kind == "redo" and self._undone:
            self._apply(self._undone.pop()[0])
        elif kind not in ("undo", "redo") and self._apply(request):
            self._undone.clear()
        self.changes += 1

    def _replay(self, edits: Sequence[Edit]) -> None:
        self.names = {turn.speaker: turn.name for turn in self.original}  # Also of those who have no turn left.
        self._owners = [turn.speaker for turn in self.original]
        self._moved: set[int] = set()
        self._done: list[tuple[Edit, str]] = []
        for edit in edits:
            self._apply(edit)

    def _apply(self, edit: object) -> bool:
        """Return whether the edit changed anything."""
        if not (isinstance(edit, dict) and isinstance(kind := edit.get("type"), str) and kind in _FIELDS):
            raise LcmStreamError(f"an edit's type must be one of {', '.join(_FIELDS)}, undo, redo")
        if len(self._done) >= MAX_EDITS:
            raise LcmStreamError(f"a recording can have at most {MAX_EDITS:,} corrections")
        values = {field: edit.get(field) for field in _FIELDS[kind]}
        if summary := getattr(self, f"_{kind}")(**values):
            self._done.append(({"type": kind, **values}, summary))
        return bool(summary)

    def _rename(self, speaker: object, name: object) -> str | None:
        speaker, name = self._known(speaker), None if name in (None, "") else check_speaker_name(name)
        before, after = self.label(speaker), name or speaker
        if before == after:
            return None
        # Most formats know a person by the label alone, so two with one name would be merged there, unseen.
        if namesake := next((other for other in self._owners if self.label(other) == after), None):
            return self._merge(speaker, namesake)
        self.names[speaker] = name
        return f"Renamed {before} to {after}"

    def _merge(self, speaker: object, into: object) -> str | None:
        speaker, into = self._known(speaker), self._known(into)
        if speaker == into:
            return None
        summary = f"Merged {self.label(speaker)} into {self.label(into)}"
        self._owners = [into if owner == speaker else owner for owner in self._owners]
        self.names[into] = self.names[into] or self.names[speaker]
        return summary

    def _reassign(self, turn: object, speaker: object) -> str | None:
        """Give a turn to `speaker`, or with none to a new one."""
        if type(turn) is not int or not 0 <= turn < len(self._owners):
            raise LcmStreamError(f"there is no turn {turn!r:.40}")
        before, after = self._owners[turn], self._newcomer() if speaker is None else self._known(speaker)
        if before == after:
            return None
        self._owners[turn] = after
        self._moved.add(turn)
        return f"Gave a turn of {self.label(before)} to {self.label(after)}"

    def _newcomer(self) -> str:
        taken = {*self.names, *self.names.values()}
        speaker = next(f"S{number}" for number in count(1) if f"S{number}" not in taken)
        self.names[speaker] = None
        return speaker

    def _known(self, speaker: object) -> str:
        if not (isinstance(speaker, str) and speaker in self._owners):
            raise LcmStreamError(f"there is no speaker {speaker!r:.40}")
        return speaker
