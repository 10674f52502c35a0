"""FFmpeg's decoded frames as chunks of samples."""

import math
from collections.abc import Iterator
from typing import Any

import av
import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.files.audio.source import Faults


class FrameJoiner:
    """Joins decoded frames of any format into chunks of one format. Converting each by itself would be slow."""

    def __init__(self, rate: int, layout: Any, seconds: float, faults: Faults) -> None:
        self._rate, self._layout, self._seconds, self._faults = rate, layout, seconds, faults
        self._kind: object = None
        self._waiting: Any = None
        self._converter: Any = None

    def add(self, frame: Any) -> Iterator[Floats]:
        if (kind := (frame.format.name, frame.layout.name, frame.sample_rate)) != self._kind:
            yield from self.flush()
            self._kind, self._waiting = kind, av.AudioFifo()
            self._converter = av.AudioResampler("flt", self._layout, self._rate)
        frame.pts = None
        self._waiting.write(frame)
        # Chunks are of one size, since a block too many would cost the engine a batch of its own.
        while self._waiting.samples >= (size := math.ceil(self._seconds * frame.sample_rate)):
            yield from self._convert(self._waiting.read(size))

    def flush(self) -> Iterator[Floats]:
        if self._kind is not None:
            if self._waiting.samples:
                yield from self._convert(self._waiting.read())
            yield from self._convert(None)
            self._kind = None

    def _convert(self, frame: Any) -> Iterator[Floats]:
        try:
            frames = self._converter.resample(frame)
        except (av.FFmpegError, ValueError):  # A damaged frame can claim channels that cannot be mixed.
            self._faults.note_damage()
            self._converter = av.AudioResampler("flt", self._layout, self._rate)
            if frame is not None:
                yield np.zeros(
                    (round(frame.samples * self._rate / frame.sample_rate), self._layout.nb_channels), np.float32
                )
            return
        for converted in frames:
            yield np.asarray(converted.to_ndarray(), np.float32).reshape(converted.samples, -1)
