"""Runs a model's front end once for each recording and keeps the result, so that constants can be tried quickly."""

import hashlib
import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lcm_stream.audio.blocks import BlockCutter
from lcm_stream.audio.sound import SoundMeter
from lcm_stream.base.arrays import Floats
from lcm_stream.base.atomic import write_file
from lcm_stream.base.folders import cache_folder
from lcm_stream.engine.context import Context
from lcm_stream.engine.offline.recording import blocks_of, in_runs
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.audio.reading import open_audio
from lcm_stream.models.interface.front_end import Observation, observe
from lcm_stream.models.interface.model import Model
from lcm_stream.models.interface.tuning import Estimation

_VERSION = 5  # Raise it when a front end comes to give something else for the same model and audio.


@dataclass
class Heard:
    observations: list[Observation]
    sounds: Floats  # (block, segment, 2)
    duration: float
    _context: Context | None = None

    @property
    def width(self) -> int:
        return self.observations[0].statistics.shape[1]

    def context(self, estimation: Estimation) -> Context:
        """Return the whole recording's context. The latest is kept, since many trials share one."""
        if self._context is None or self._context.estimation != estimation:
            self._context = Context(estimation, self.width)
            for observation, sound in zip(self.observations, self.sounds, strict=True):
                self._context.add(observation, sound)
        return self._context


def cached_hearing(audio: Path, model: Model) -> Path:
    """Return the file in the cache that holds what the model makes of this audio, and write it if it is missing."""
    with audio.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()[:32]
    path = cache_folder() / f"heard-{_VERSION}" / model.fingerprint / f"{digest}.npz"
    if not path.exists():
        front_end, meter = model.front_end("model"), SoundMeter()
        observations: list[Observation] = []
        sounds: list[Floats] = []
        with open_audio(audio) as source:
            cutter = BlockCutter(source.sample_rate)
            for run, is_last in in_runs(blocks_of(source.chunks, cutter)):
                observations += map(front_end.push_last, run) if is_last else observe([(front_end, b) for b in run])
                sounds += map(meter.push, run)
        if not observations:
            raise LcmStreamError(f"{audio} holds no audio")
        arrays: dict[str, Any] = {"sounds": sounds, "duration": cutter.seconds}
        arrays["guesses"] = [number for number, observation in enumerate(observations) if observation.is_guess]
        for name in [name for name, value in vars(observations[0]).items() if isinstance(value, np.ndarray)]:
            parts = [getattr(observation, name) for observation in observations]
            arrays |= {name: np.concatenate(parts), f"{name}_ends": np.cumsum(list(map(len, parts)))}
        np.savez(content := io.BytesIO(), allow_pickle=False, **arrays)
        write_file(path, content.getvalue(), private=True)
    return path


def read_heard(path: Path) -> Heard:
    with np.load(path) as file:
        parts = {name: np.split(file[name], file[f"{name}_ends"][:-1]) for name in file if f"{name}_ends" in file}
        sounds, duration = file["sounds"], float(file["duration"])
        parts["is_guess"] = np.isin(np.arange(len(sounds)), file.get("guesses", [])).tolist()
    blocks = zip(*parts.values(), strict=True)
    return Heard([Observation(**dict(zip(parts, block, strict=True))) for block in blocks], sounds, duration)
