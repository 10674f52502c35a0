"""Pairs up references, outputs and scored spans that are in files."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from typing import Generic, TypeVar

from lcm_stream.base.text import read_text
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.events import Turn
from lcm_stream.files.labels.readers import read_recordings
from lcm_stream.files.labels.rttm import parse_uem, rttm_field, token
from lcm_stream.scoring.der import Errors, diarization_errors
from lcm_stream.timeline import Span

_Item = TypeVar("_Item")
# What must be equal in a reference's recording and in its partner, the surest first.
_WAYS_TO_PAIR = (
    *((key, key) for key in ("id", "loose_id", "name", "loose_name")),
    ("id", "id_before_dot"),
    ("id_before_dot", "id"),
)


@dataclass(frozen=True, eq=False)
class _Known:
    """The two things that a recording is known by."""

    id: str  # As written inside its file.
    name: str  # Its file's name, or its id if the file has several.

    @property
    def loose_id(self) -> str:
        return token(self.id)

    @property
    def loose_name(self) -> str:
        return token(self.name)

    @property
    def id_before_dot(self) -> str:
        """The id up to its first dot. ES2004a.Mix-Headset is ES2004a to md-eval, and in many references."""
        return self.id.partition(".")[0]


@dataclass(frozen=True, eq=False)
class _Recording(_Known, Generic[_Item]):
    items: list[_Item]


def score_files(
    reference: Path,
    output: Path,
    uem: Path | None = None,
    collar: float = 0.0,
    skip_overlap: bool = False,
    encoding: str | None = None,
) -> dict[str, Errors]:
    """The errors in each recording of the reference, by its name. Each path is a file or a folder."""

    def read_turns(file: Path) -> dict[str, list[Turn]]:
        return {
            labels.recording: [Turn(turn.start, turn.end, turn.name) if turn.name else turn for turn in labels.turns]
            for labels in read_recordings(file, encoding=encoding)
        }

    def read_spans(file: Path) -> dict[str, list[Span]]:
        return parse_uem(read_text(file, encoding), str(file))

    truths, outputs = _read(reference, ".rttm", read_turns), _read(output, ".rttm", read_turns)
    if not truths:
        raise LcmStreamError(f"there is no RTTM file in {reference}")
    if not any(truth.items for truth in truths):
        raise LcmStreamError(f"there is nothing to score: {reference} has no speech")
    if not (guesses := _pair(truths, outputs, output)):
        raise LcmStreamError(f"no recording in {output} has the id or the name of one in {reference}")
    regions = uem or (reference if reference.is_dir() else reference.with_suffix(".uem"))
    spans = _pair(truths, _read(regions, ".uem", read_spans), regions) if uem or regions.exists() else {}
    if uem and not spans:
        raise LcmStreamError(f"there is nothing to score: {uem} has no span for a recording in {reference}")

    errors = {
        truth: diarization_errors(truth.items, guesses.get(truth, []), spans.get(truth), collar, skip_overlap)
        for truth in truths
    }
    if not any(each.speech for each in errors.values()):
        limits = {str(regions): spans, "the collar": collar, "--skip-overlap": skip_overlap}
        used = " and ".join(limit for limit, is_used in limits.items() if is_used)
        raise LcmStreamError(f"there is nothing to score: no speech of {reference} is left after {used}")
    for truth in truths:
        if truth not in guesses:
            warn(f"{output} has nothing for {truth.name}, so all of its speech counts as missed")
        if (uem or regions.is_file()) and truth not in spans:
            warn(f"{regions} has nothing for {truth.name}, so all of it is scored")
        if not errors[truth].speech:
            warn(f"{truth.name} has no speech to score; only its false alarms count, in the total")
    if unscored := len(outputs) - len(guesses):
        warn(f"{unscored} of the {len(outputs)} recordings in {output} have no reference, and are not scored")
    return {truth.name: each for truth, each in errors.items()}


def _read(path: Path, suffix: str, read: Callable[[Path], dict[str, list[_Item]]]) -> list[_Recording[_Item]]:
    files = [file for file in sorted(path.rglob("[!.]*")) if file.suffix.lower() == suffix] if path.is_dir() else [path]
    recordings: dict[str, _Recording[_Item]] = {}
    for file in files:
        stem = file.relative_to(path).with_suffix("").as_posix() if path.is_dir() else file.stem
        found = read(file) or {file.stem: []}
        for recording, items in found.items():
            if (name := rttm_field(stem if len(found) == 1 else recording)) in recordings:
                raise LcmStreamError(f"the recording {name} is in more than one file of {path}")
            recordings[name] = _Recording(recording, name, items)
    return list(recordings.values())


def _pair(truths: list[_Recording[Turn]], others: list[_Recording[_Item]], path: Path) -> dict[_Known, list[_Item]]:
    """What `others`, which came from `path`, hold for each of `truths`. A key that several share pairs none."""
    pairs: dict[_Known, _Recording[_Item]] = {}
    for way in _WAYS_TO_PAIR:
        truth_key, other_key = attrgetter(way[0]), attrgetter(way[1])
        counts, other_counts = Counter(map(truth_key, truths)), Counter(map(other_key, others))
        taken = set(pairs.values())
        free = {other_key(other): other for other in others if other not in taken}
        for truth in truths:
            if truth not in pairs and (key := truth_key(truth)) in free and counts[key] == other_counts[key] == 1:
                pairs[truth] = free[key]
    if not pairs and len(truths) == len(others) == 1 and path.is_file():
        if others[0].items:
            warn(f"{path} is about {others[0].id} and the reference about {truths[0].id}; they are taken for the same")
        pairs[truths[0]] = others[0]
    return {truth: other.items for truth, other in pairs.items()}
