"""Runs a model's front end once for each recording and keeps the result, so that constants can be tried quickly."""

import hashlib
import io
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from lcm_stream.audio.blocks import BlockCutter
from lcm_stream.audio.sound import SoundMeter
from lcm_stream.base.arrays import Floats
from lcm_stream.base.atomic import write_file
from lcm_stream.base.cache import cache_folder
from lcm_stream.base.clock import BLOCKS_AT_ONCE
from lcm_stream.engine.offline.recording import blocks_of
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.audio.reading import open_audio
from lcm_stream.lcm.context import Context
from lcm_stream.lcm.front_end import Observation, observe
from lcm_stream.lcm.model import Model
from lcm_stream.lcm.tuning import Estimation

_VERSION = 1  # Raise it when a front end comes to give something else for the same model and audio.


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
        blocks: list[dict[str, Any]] = []
        with open_audio(audio) as source:
            cutter = BlockCutter(source.sample_rate)
            unheard = blocks_of(source.chunks, cutter)
            while run := [(front_end, block) for block in islice(unheard, BLOCKS_AT_ONCE)]:
                found = zip(observe(run), run, strict=True)
                blocks += [vars(observation) | {"sounds": meter.push(block)} for observation, (_, block) in found]
        if not blocks:
            raise LcmStreamError(f"{audio} holds no audio")
        arrays = {name: [block[name] for block in blocks] for name, value in blocks[0].items() if value is not None}
        np.savez(content := io.BytesIO(), allow_pickle=False, duration=cutter.seconds, **arrays)
        write_file(path, content.getvalue(), private=True)
    return path


def read_heard(path: Path) -> Heard:
    with np.load(path) as file:
        arrays = dict(file)
    sounds, duration = arrays.pop("sounds"), float(arrays.pop("duration"))
    blocks = zip(*arrays.values(), strict=True)
    return Heard([Observation(**dict(zip(arrays, block, strict=True))) for block in blocks], sounds, duration)
