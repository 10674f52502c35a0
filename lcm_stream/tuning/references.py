"""Recordings with their true turns."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SEGMENT_FRAMES, to_frames
from lcm_stream.base.text import read_text
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.events import Turn
from lcm_stream.files.audio.reading import audio_files_in
from lcm_stream.files.labels.rttm import parse_rttm, parse_uem
from lcm_stream.timeline import Span

_Item = TypeVar("_Item")


@dataclass(frozen=True, eq=False)
class Reference:
    audio: Path
    turns: list[Turn]
    uem: list[Span] | None
    has_true_times: bool = True  # If not, it has no say in where turns begin and end, but only in who there is.
    source: str | None = None  # Folders that share their people are held back together, under this name.

    @property
    def folder(self) -> Path:
        return self.audio.parent

    @property
    def speakers(self) -> list[str]:
        return sorted({turn.speaker for turn in self.turns})

    def activity(self, segments: int) -> Floats:
        """Return the share of each segment in which each speaker talks, (segment, speaker)."""
        speakers = self.speakers
        active = np.zeros((segments * SEGMENT_FRAMES, len(speakers)), np.float32)
        for turn in self.turns:
            active[to_frames(turn.start) : to_frames(turn.end), speakers.index(turn.speaker)] = 1
        return active.reshape(segments, SEGMENT_FRAMES, len(speakers)).mean(axis=1)


def find_references(paths: Iterable[Path]) -> list[Reference]:
    """Return the audio among these files and in these folders, each with the RTTM, and any UEM, of the same name.

    Those are looked for beside the audio first, and then among the given files.
    """
    paths = list(paths)
    if missing := [path for path in paths if not path.exists()]:
        raise LcmStreamError(f"there is no file or folder {missing[0]}")
    labels = {path.stem + path.suffix.lower(): path for path in paths if path.suffix.lower() in (".rttm", ".uem")}
    others = [path for path in paths if path.suffix.lower() not in (".rttm", ".uem")]
    references = []
    for audio in dict.fromkeys(file for path in others for file in (audio_files_in(path) if path.is_dir() else [path])):
        if turns := _read_for(audio, ".rttm", labels, parse_rttm):
            references.append(Reference(audio, turns, _read_for(audio, ".uem", labels, parse_uem)))
        else:
            warn(f"{audio} is left out: there are no turns for it in {audio.stem}.rttm")
    if not references:
        raise LcmStreamError("there is nothing to tune on: give audio files, each with an RTTM file of the same name")
    return references


def _read_for(
    audio: Path, suffix: str, given: dict[str, Path], parse: Callable[[str, str], dict[str, list[_Item]]]
) -> list[_Item] | None:
    beside = audio.with_suffix(suffix)
    path = beside if beside.is_file() else given.get(beside.name)
    if path is None:
        return None
    recordings = parse(read_text(path), str(path))
    return next(iter(recordings.values())) if len(recordings) == 1 else recordings.get(audio.stem)
