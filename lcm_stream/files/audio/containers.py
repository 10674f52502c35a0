"""What phones and meeting programs save (MP3, M4A, MP4, WebM), through FFmpeg's decoders."""

import io
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import av
import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.files.audio.source import AudioSource, warn_cut_short

_TOLERANCE = 0.25  # Seconds by which a container's times may stray from the count of samples.
_LONGEST_HOLE = 3600.0


class Rejoined(io.RawIOBase):
    """A pipe with the bytes already read from it put back in front."""

    def __init__(self, start: bytes, rest: io.BufferedIOBase) -> None:
        self._start, self._rest = io.BytesIO(start), rest

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        return self._start.read(size) or self._rest.read1(size)


def container_source(file: Any, name: str, stack: ExitStack) -> AudioSource:
    try:
        # With no protocol allowed, a playlist cannot make FFmpeg open other files or the network.
        opened = av.open(file, "r", container_options={"protocol_whitelist": "none"}, metadata_errors="ignore")
    except (av.FFmpegError, OSError):
        raise LcmStreamError(f"{name} is not audio in a known format, or is cut off before its index") from None
    container = stack.enter_context(opened)
    if not container.streams.audio or not (stream := container.streams.audio[0]).codec_context:
        raise LcmStreamError(f"{name} has no audio track that can be decoded")
    if len(container.streams.audio) > 1:
        warn(f"{name} has {len(container.streams.audio)} audio tracks; the first is used")
    if not stream.rate or not stream.channels:
        raise LcmStreamError(f"{name} is not audio, or is damaged from its start")
    return AudioSource(stream.rate, stream.channels, _chunks(container, stream, name, stream.rate, stream.channels))


def _chunks(container: Any, stream: Any, name: str, rate: int, channels: int) -> Iterator[Floats]:
    origin = (container.start_time or 0) / av.time_base
    done, damaged = 0, False
    layout, converter = stream.layout.name, None
    try:
        for packet in container.demux(stream):
            try:
                decoded = packet.decode()
            except av.InvalidDataError:
                damaged = True
                continue
            for frame in decoded:
                # Silence fills the holes that dropped packets leave, which keeps times true.
                hole = 0 if frame.time is None else frame.time - origin - done / rate
                for _ in range(int(100 * hole) if _TOLERANCE < hole < _LONGEST_HOLE else 0):
                    done += rate // 100
                    yield np.zeros((rate // 100, channels), np.float32)
                kind = (frame.format.name, frame.layout.name, frame.rate)
                if converter is None or converter[0] != kind:
                    converter = kind, av.AudioResampler("flt", layout, rate)
                for converted in converter[1].resample(frame):
                    done += converted.samples
                    yield np.asarray(converted.to_ndarray(), np.float32).reshape(-1, channels)
    except av.FFmpegError:
        damaged = True
    stated = float(stream.duration * stream.time_base) if stream.duration else (container.duration or 0) / av.time_base
    if damaged and not done:
        raise LcmStreamError(f"{name} is not audio, or is damaged from its start")
    if damaged or done / rate < 0.98 * stated - _TOLERANCE:
        warn_cut_short(name, done / rate)
