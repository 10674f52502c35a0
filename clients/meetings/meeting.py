"""One meeting, which is one folder.

meeting.json       its title and date
audio.wav          every channel, at 16 kHz or less; with more than two, mono.wav has them mixed, to be played
labels.json        the turns as they were found. Until a recording ends, events.jsonl stands in for it
words.jsonl        the words as they were recognised. Until they are all there, it is words.partial.jsonl
corrections.json   what the user has changed in both
"""

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

from lcm_stream.base.atomic import write_file
from lcm_stream.clients.meetings.corrected import Corrected
from lcm_stream.clients.meetings.edit_requests import edit_for
from lcm_stream.clients.meetings.edits import Edit, edit_from_map, edit_to_map
from lcm_stream.clients.meetings.storage import append_lines, as_lines, read_lines, read_map, write_map
from lcm_stream.clients.meetings.words import cues_from
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Turn
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.labels.readers import read_labels
from lcm_stream.files.labels.writers import FORMATS, one_line
from lcm_stream.files.transcripts.attach import attach_speakers
from lcm_stream.files.transcripts.transcript import Cue, Transcript, recognised
from lcm_stream.files.transcripts.writing import cue_map
from lcm_stream.timeline import JoinedTurns, Timeline
from lcm_stream.wire.encoding import event_from_map

MAX_EDITS = 10_000
MAX_TITLE = 200

Stamps = tuple[tuple[int, int, int] | None, ...]


@dataclass(frozen=True)
class Details:
    title: str
    date: datetime
    source: str | None = None  # The file whose audio is still to be copied in.
    digest: str | None = None  # Of the files and options that it was made from, to know them again.


@dataclass(frozen=True)
class History:
    done: list[Edit]
    undone: list[Edit]


def is_meeting(path: Path) -> bool:
    """Return whether this is a meeting's folder. The labels of a meeting.wav may be called meeting.json too."""
    try:
        return "title" in read_map(path / "meeting.json")
    except LcmStreamError:
        return (path / "meeting.json").is_file() and (path / "labels.json").is_file()


def check_title(title: object) -> str:
    if not isinstance(title, str) or not 0 < len(one_line(title)) <= MAX_TITLE:
        raise LcmStreamError(f"a meeting's title must have 1 to {MAX_TITLE} characters")
    return one_line(title).encode(errors="replace").decode()


def best_labels(recording: str, timeline: Timeline) -> Labels:
    """Return a stream's revised labels, or else the latest. Speakers that were merged have one label."""
    if timeline.ended and timeline.is_revised:
        turns = timeline.turns("revised")
    else:
        pending = [replace(turn, name=timeline.name_of(turn.speaker)) for turn in timeline.pending]
        turns = JoinedTurns([*timeline.turns(), *pending]).turns
    people = [replace(turn, speaker=timeline.person(turn.speaker)) for turn in turns]
    return Labels(recording, people, timeline.labelled_until)


@dataclass(frozen=True)
class Meeting:
    folder: Path

    @property
    def audio_path(self) -> Path:
        return self.folder / "audio.wav"

    @property
    def mono_path(self) -> Path:
        return self.folder / "mono.wav"

    @property
    def events_path(self) -> Path:
        return self.folder / "events.jsonl"

    @property
    def revision(self) -> int:
        """A number that changes whenever one of its files does, whichever process changes it."""
        return zlib.crc32(repr((self._found_stamps(), self._stamps("meeting.json", "corrections.json"))).encode())

    def details(self) -> Details:
        content = read_map(path := self.folder / "meeting.json")
        try:
            source, digest = (content.get(key) and str(content[key]) for key in ("source", "digest"))
            return Details(
                check_title(content["title"]), datetime.fromisoformat(content["date"]).astimezone(), source, digest
            )
        except (KeyError, TypeError, ValueError, OverflowError, LcmStreamError):
            raise LcmStreamError(f"{path} must have a title, and a date such as 2026-05-31T14:00") from None

    def save_details(self, details: Details) -> None:
        given = {key: value for key, value in asdict(details).items() if value is not None}
        write_map(self.folder / "meeting.json", given | {"date": details.date.isoformat(timespec="seconds")})

    @property
    def has_labels(self) -> bool:
        return any(self._stamps("labels.json", "events.jsonl"))

    def found_labels(self) -> Labels:
        """Return the labels without the corrections."""
        if (path := self.folder / "labels.json").exists():
            return read_labels(path)
        lines = list(read_lines(self.events_path)) if self.events_path.exists() else []
        try:
            return best_labels(self.folder.name, Timeline(filter(None, map(event_from_map, lines))))
        except LcmStreamError as error:
            raise LcmStreamError(f"{self.events_path}: {error}") from None

    def save_labels(self, labels: Labels) -> None:
        write_file(self.folder / "labels.json", FORMATS["json"].render(labels), private=True)
        self.events_path.unlink(missing_ok=True)

    @property
    def has_all_words(self) -> bool:
        return (self.folder / "words.jsonl").exists()

    def found_cues(self) -> list[Cue]:
        """Return the words without the corrections. They have speakers only if they came with some."""
        path = self._words_path(self.has_all_words)
        return cues_from(list(read_lines(path)), str(path)) if path.exists() else []

    def add_cues(self, cues: Iterable[Cue]) -> None:
        append_lines(self._words_path(is_whole=False), map(cue_map, cues))

    def save_cues(self, cues: Iterable[Cue], is_whole: bool) -> None:
        write_file(self._words_path(is_whole), as_lines(map(cue_map, cues)), private=True)

    def finish_words(self) -> None:
        self.add_cues([])
        self._words_path(is_whole=False).replace(self._words_path(is_whole=True))

    def history(self) -> History:
        if not (path := self.folder / "corrections.json").exists():
            return History([], [])
        content = read_map(path)
        try:
            return History(*(list(map(edit_from_map, content[key])) for key in ("done", "undone")))
        except (KeyError, TypeError):
            raise LcmStreamError(f"{path} must have the lists `done` and `undone`") from None
        except LcmStreamError as error:
            raise LcmStreamError(f"{path}: {error}") from None

    def save_history(self, history: History) -> None:
        content = {"done": list(map(edit_to_map, history.done)), "undone": list(map(edit_to_map, history.undone))}
        write_map(self.folder / "corrections.json", content)

    def correct(self, request: Any) -> None:
        """Carry out a correction, or a request of the type `undo` or `redo`. One that is refused changes nothing."""
        done, undone = (history := self.history()).done, history.undone
        match request:
            case {"type": "undo"}:
                self.save_history(History(done[:-1], undone + done[-1:]))
            case {"type": "redo"}:
                self.save_history(History(done + undone[-1:], undone[:-1]))
            case _ if len(done) >= MAX_EDITS:
                raise LcmStreamError(f"a meeting can have at most {MAX_EDITS:,} corrections")
            case _ if edit := edit_for(request, self.corrected()):
                self.save_history(History([*done, edit], []))

    def corrected(self) -> Corrected:
        labels, cues = _with_speakers(self, self._found_stamps())
        return Corrected(labels.turns, cues, self.history().done)

    @property
    def duration(self) -> float:
        return _with_speakers(self, self._found_stamps())[0].end

    def labels(self) -> Labels:
        return Labels(self.details().title, self.corrected().named_turns(), self.duration)

    def transcript(self) -> Transcript:
        return recognised(self.corrected().cues(by_name=True))

    def _words_path(self, is_whole: bool) -> Path:
        return self.folder / ("words.jsonl" if is_whole else "words.partial.jsonl")

    def _found_stamps(self) -> Stamps:
        return self._stamps("labels.json", "events.jsonl", "words.jsonl", "words.partial.jsonl")

    def _stamps(self, *names: str) -> Stamps:
        def stamp(path: Path) -> tuple[int, int, int] | None:
            try:
                return (found := path.stat()).st_ino, found.st_size, found.st_mtime_ns
            except FileNotFoundError:
                return None

        return tuple(stamp(self.folder / name) for name in names)


@lru_cache(maxsize=4)
def _with_speakers(meeting: Meeting, _: Stamps) -> tuple[Labels, Sequence[Cue]]:
    """Return the labels and the words, with speakers, for as long as their files have these stamps."""
    labels, cues = meeting.found_labels(), meeting.found_cues()
    if not any(cue.speaker for cue in cues):
        unnamed = [Turn(turn.start, turn.end, turn.speaker, channel=turn.channel) for turn in labels.turns]
        cues = attach_speakers(Transcript(cues), unnamed).cues
    return labels, cues
