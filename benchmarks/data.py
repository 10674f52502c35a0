"""The recordings that benchmarks measure on."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from lcm_stream import Turn
from lcm_stream.base.arrays import Floats
from lcm_stream.files.audio.reading import audio_files_in, read_mono
from lcm_stream.files.labels.readers import read_labels
from lcm_stream.files.labels.rttm import parse_uem
from lcm_stream.scoring.der import Errors, diarization_errors
from lcm_stream.timeline import Span

ROOT = Path(__file__).parents[1]
SHARED = Path(os.environ.get("LCM_STREAM_SHARED", ROOT.parent / "shared"))
DATA = SHARED / "data"


@dataclass(frozen=True)
class Meeting:
    path: Path

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def turns(self) -> list[Turn]:
        return read_labels(self.path.with_suffix(".rttm")).turns

    @property
    def speakers(self) -> int:
        return len({turn.speaker for turn in self.turns})

    @property
    def uem(self) -> list[Span] | None:
        path = self.path.with_suffix(".uem")
        return parse_uem(path.read_text(), path.name).popitem()[1] if path.exists() else None

    def samples(self) -> Floats:
        return _decoded(self.path)

    def errors(self, turns: list[Turn]) -> Errors:
        return diarization_errors(self.turns, turns, self.uem)


@cache
def _decoded(path: Path) -> Floats:
    return read_mono(path)


def meetings(kind: str | Path) -> list[Meeting]:
    """`real`, `simulated`, or any folder of audio with an RTTM beside each file."""
    if not (DATA / kind).is_dir():
        raise SystemExit(f"{DATA / kind} is missing; LCM_STREAM_SHARED names the folder that holds data/")
    return [Meeting(path) for path in audio_files_in(DATA / kind)]
