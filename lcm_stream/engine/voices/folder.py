"""A folder of enrolled voices: one JSON file a person."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.atomic import write_file
from lcm_stream.base.limits import check_speaker_name
from lcm_stream.base.text import read_text
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.labels.rttm import token
from lcm_stream.lcm.model import Model

VOICE_VERSION = 1
LEAST_VOICE_SECONDS = 3.0
_SUFFIX = ".voice.json"
_MOST_TAKES = 16


@dataclass(frozen=True)
class Voice:
    name: str
    model: str  # Its fingerprint.
    takes: Floats  # A row of statistics for each time that the person was enrolled.
    path: Path

    @property
    def seconds(self) -> float:
        return float(self.takes[:, -1].sum())


def list_voices(folder: Path) -> list[Voice]:
    if not folder.is_dir():
        raise LcmStreamError(f"there is no folder of voices {folder}; `lcm-stream enroll` makes one", "no_voices")
    return [_read(path) for path in sorted(folder.glob(f"[!.]*{_SUFFIX}"))]


def load_voices(folder: Path, model: Model) -> list[Voice]:
    return [_fitting(voice, model) for voice in list_voices(folder)]


def store_voice(folder: Path, name: str, statistics: Floats, model: Model) -> Voice:
    """Enrolling a name again adds a take, which helps in another room or on another microphone."""
    name = check_speaker_name(name)
    if (seconds := float(statistics[-1])) < LEAST_VOICE_SECONDS:
        raise LcmStreamError(
            f"a voice needs {LEAST_VOICE_SECONDS:g} s of speech; there is {seconds:.1f} s", "too_short"
        )
    earlier = [voice for voice in (load_voices(folder, model) if folder.exists() else []) if voice.name == name]
    takes = np.vstack([*(voice.takes for voice in earlier[:1]), statistics])[-_MOST_TAKES:]
    # The hash parts names that differ only in case or punctuation.
    path = folder / f"{token(name)[:40]}-{hashlib.sha256(name.encode()).hexdigest()[:8]}{_SUFFIX}"
    voice = Voice(name, model.fingerprint, takes, earlier[0].path if earlier else path)
    content = {"version": VOICE_VERSION, "name": name, "model": voice.model, "takes": takes.tolist()}
    write_file(voice.path, json.dumps(content) + "\n", private=True)
    return voice


def delete_voice(folder: Path, name: str) -> None:
    voices, name = list_voices(folder), check_speaker_name(name)
    if not (named := [voice for voice in voices if voice.name == name]):
        raise LcmStreamError(f"{folder} has no voice {name!r}; it has: {', '.join(v.name for v in voices) or 'none'}")
    for voice in named:
        voice.path.unlink()


def _fitting(voice: Voice, model: Model) -> Voice:
    if voice.model != model.fingerprint or voice.takes.shape[1] != model.width:
        problem = f"the voice of {voice.name} in {voice.path.parent} belongs to the model {voice.model}"
        raise LcmStreamError(f"{problem}, not {model.fingerprint}: use that --model, or another folder", "wrong_model")
    return voice


def _read(path: Path) -> Voice:
    try:
        content = json.loads(read_text(path))
        if content["version"] != VOICE_VERSION:
            raise LcmStreamError(f"{path} has format version {content['version']!r:.20}; upgrade lcm-stream")
        takes = np.array(content["takes"], np.float64)
        if takes.ndim == 2 and (np.abs(takes) < 1e9).all() and (takes[:, -1] > 0).all():
            return Voice(check_speaker_name(content["name"]), str(content["model"]), takes.astype(np.float32), path)
    except (ValueError, TypeError, KeyError, IndexError, OverflowError, RecursionError):
        pass
    raise LcmStreamError(f"{path} is damaged: delete it, and enroll that person again")
