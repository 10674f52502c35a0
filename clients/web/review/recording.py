"""One recording that is open in the page."""

import asyncio
import secrets
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

from lcm_stream.clients.web.review.audio import KeptAudio
from lcm_stream.clients.web.review.corrections import Corrections
from lcm_stream.events import Turn
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.transcripts.attach import attach_speakers
from lcm_stream.files.transcripts.punctuation import joined
from lcm_stream.files.transcripts.transcript import Cue, Transcript
from lcm_stream.timeline import JoinedTurns, label_of

_MOST_NOTES = 10


@dataclass(eq=False)
class Recording:
    name: str
    source: str  # "file"; "capture", from a browser; or "stream", which another program sent.
    run: str | None = None  # Of the daemon's stream, if it was one.
    audio: KeptAudio | None = None
    stage: str | None = None  # The work that is going on: "waiting", "labelling", "recording" or "transcribing".
    share: float | None = None  # How much of that is done.
    work: asyncio.Task[None] | None = None
    failure: str | None = None
    notes: list[str] = field(default_factory=list)
    duration: float = 0.0
    language: str | None = None
    corrections: Corrections | None = None  # None until there are labels.
    downloaded: int | None = None  # The revision that was last downloaded.
    id: str = field(default_factory=lambda: secrets.token_hex(8))
    _cues: list[tuple[int | None, Cue]] = field(default_factory=list)  # Each with the number of its turn.
    _changes: int = 0

    @property
    def is_edited(self) -> bool:
        return bool(self.corrections and (self.corrections.to_undo or self.corrections.to_redo))

    @property
    def revision(self) -> int:
        """A number that rises whenever `content` changes."""
        return self._changes + (self.corrections.changes if self.corrections else 0)

    def set_labels(self, corrections: Corrections, duration: float) -> None:
        self._changes = self.revision + 1
        self.corrections, self.duration = corrections, duration

    def note(self, warning: str) -> None:
        if warning not in self.notes and len(self.notes) < _MOST_NOTES:
            self.notes.append(warning)

    def add_cues(self, cues: Iterable[Cue], in_place_of_all: bool = False) -> None:
        """Tie words to the turns of the speakers that they came with, so that they go wherever those turns go."""
        turns: dict[str | None, list[Turn]] = defaultdict(list)
        for number, turn in enumerate(self.corrections.original if self.corrections else ()):
            turns[label_of(turn)].append(Turn(turn.start, turn.end, str(number)))
        said: dict[str | None, list[Cue]] = defaultdict(list)
        for cue in cues:
            said[cue.speaker].append(cue)
        parts = [part for label, own in said.items() for part in attach_speakers(Transcript(own), turns[label]).cues]
        tied = [(None if part.speaker is None else int(part.speaker), part) for part in parts]
        self._cues = sorted(tied if in_place_of_all else self._cues + tied, key=lambda pair: pair[1].start)
        self._changes += 1

    def labels(self) -> Labels:
        """Return the corrected turns. Those that an edit has made one person's are joined, each within its channel."""
        turns = self._turns()
        if self.is_edited:
            channels = dict.fromkeys(turn.channel for turn in turns)
            each = (JoinedTurns(turn for turn in turns if turn.channel == channel).turns for channel in channels)
            turns = sorted(chain.from_iterable(each), key=lambda turn: turn.start)
        return Labels(self.name, turns, self.duration)

    def transcript(self) -> Transcript:
        labels = [label_of(turn) for turn in self._turns()]
        cues = [_said_by(cue, None if number is None else labels[number]) for number, cue in self._cues]
        return Transcript(cues, {"language": self.language} if self.language else {})

    def summary(self) -> dict[str, Any]:
        """Return what the page asks for several times a second."""
        shown = ("id", "name", "source", "stage", "share", "failure", "notes", "revision")
        return {name: getattr(self, name) for name in shown}

    def content(self) -> dict[str, Any]:
        """Return the people, and the turns with their words. Words that no turn is near get a row with no number."""
        texts: dict[int | None, list[str]] = defaultdict(list)
        for number, cue in self._cues:
            texts[number].append(cue.text.strip())
        turns, corrections = self._turns(), self.corrections or Corrections([])
        rows: list[dict[str, Any]] = [
            {"number": n, "start": turn.start, "end": turn.end, "speaker": turn.speaker, "text": joined(texts[n])}
            for n, turn in enumerate(turns)
        ]
        rows += [{"start": cue.start, "end": cue.end, "text": cue.text} for number, cue in self._cues if number is None]
        own = JoinedTurns(Turn(turn.start, turn.end, turn.speaker) for turn in turns).turns
        people = [
            {"speaker": speaker, "name": name, "colour": colour, "seconds": seconds}
            for colour, (speaker, name) in enumerate(corrections.names.items())
            if (seconds := sum(turn.end - turn.start for turn in own if turn.speaker == speaker))
        ]
        return {
            "id": self.id,
            "revision": self.revision,
            "duration": self.duration,
            "people": people,
            "turns": sorted(rows, key=lambda row: row["start"]),
            "hasLabels": self.corrections is not None,
            "hasAudio": self.audio is not None,
            "hasWords": bool(self._cues),
            "undo": corrections.to_undo,
            "redo": corrections.to_redo,
        }

    def drop_audio(self) -> None:
        if self.audio:
            self.audio.close()
        self.audio = None

    def _turns(self) -> list[Turn]:
        return self.corrections.turns() if self.corrections else []


def _said_by(cue: Cue, label: str | None) -> Cue:
    return replace(cue, speaker=label, words=[replace(word, speaker=label) for word in cue.words])
