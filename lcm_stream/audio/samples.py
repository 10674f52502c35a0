"""Samples as programs hold them, turned into float32 laid out as (frame, channel)."""

import array as arrays
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lcm_stream.base.arrays import Floats
from lcm_stream.base.limits import MAX_CHANNELS, check_channels, check_sample_rate
from lcm_stream.errors import LcmStreamError, warn

SAMPLE_BYTES = {"u8": 1, "s16": 2, "s24": 3, "s32": 4, "f32": 4, "f64": 8, "mulaw": 1, "alaw": 1}
_LOUDEST = 2.0**31  # Floats may be on any scale up to this; beyond it their squares would overflow.


@dataclass(frozen=True)
class PcmFormat:
    """Interleaved little-endian samples."""

    sample_rate: int
    channels: int = 1
    encoding: str = "s16"

    def __post_init__(self) -> None:
        object.__setattr__(self, "sample_rate", check_sample_rate(self.sample_rate))
        check_channels(self.channels)
        _check_encoding(self.encoding)

    @property
    def frame_bytes(self) -> int:
        return self.channels * SAMPLE_BYTES[self.encoding]

    def decode(self, data: bytes) -> Floats:
        return _decode(data, self.encoding, self.channels)


def as_frames(samples: ArrayLike, encoding: str | None = None, channels: int = 1) -> Floats:
    """Return an array, or bytes of PCM with their `encoding` and `channels`, as float32 (frame, channel).

    Integers are scaled by their type's range. NaN and infinity become silence.
    """
    data = _untyped_bytes(samples)
    if encoding is not None:
        if data is None:
            raise LcmStreamError(f"an encoding is only for bytes, not for {type(samples).__name__}", "bad_encoding")
        return _decode(data, _check_encoding(encoding), check_channels(channels))
    if data is not None:
        ways = 'give their encoding, such as encoding="s16", or an array, such as numpy.frombuffer(data, "<i2")'
        raise LcmStreamError(f"bytes do not say what samples they hold: {ways}", "bad_encoding")
    try:
        array = np.asarray(samples)
    except ValueError:
        raise LcmStreamError("samples must be an array with rows of one length") from None
    if array.dtype.kind not in "iuf" or array.ndim not in (1, 2):
        raise LcmStreamError(f"samples must be numbers in one or two dimensions, not {array.dtype} {array.shape}")
    if array.ndim == 1:
        array = array[:, None]
    elif not 1 <= array.shape[1] <= MAX_CHANNELS:
        layout = f"(frames, channels) with 1 to {MAX_CHANNELS} channels"
        raise LcmStreamError(f"samples must be laid out as {layout}, not {array.shape}; transpose them?")
    if array.dtype.kind != "f":
        # Python's own integers arrive as int64, and hold 16-bit values.
        half_range = 2.0 ** (15 if array.itemsize == 8 else 8 * array.itemsize - 1)
        return array.astype(np.float32) / half_range - (array.dtype.kind == "u")
    if array.size and not float(np.abs(array).max()) <= _LOUDEST:
        warn("some samples are NaN, infinite or out of all range; they count as silence")
        array = np.where(np.abs(array.astype(np.float64)) <= _LOUDEST, array, 0)
    return array.astype(np.float32, copy=False)


def _check_encoding(encoding: object) -> str:
    if not isinstance(encoding, str) or encoding not in SAMPLE_BYTES:
        choices = ", ".join(SAMPLE_BYTES)
        raise LcmStreamError(f"the encoding must be one of {choices}, not {encoding!r:.40}", "bad_encoding")
    return encoding


def _untyped_bytes(samples: Any) -> bytes | None:
    """The content of bytes, a bytearray or any such buffer; None for whatever states the type of its samples."""
    if hasattr(samples, "dtype") or isinstance(samples, arrays.array):
        return None
    try:
        view = memoryview(samples)
    except TypeError:
        return None
    return view.tobytes() if view.format.lstrip("@=<>") in ("B", "c") else None


def _decode(data: bytes, encoding: str, channels: int) -> Floats:
    if len(data) % (frame_bytes := channels * SAMPLE_BYTES[encoding]):
        raise LcmStreamError(f"{len(data)} bytes are not a whole number of frames of {frame_bytes} bytes")
    if encoding in ("mulaw", "alaw"):
        samples = _g711_table(encoding)[np.frombuffer(data, np.uint8)]
    elif encoding == "s24":
        samples = np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), ((0, 0), (1, 0))).view("<i4")
    else:
        samples = np.frombuffer(data, f"<{encoding[0].replace('s', 'i')}{SAMPLE_BYTES[encoding]}")
    return as_frames(samples.reshape(-1, channels))


@cache
def _g711_table(law: str) -> Floats:
    """The sample that each byte of telephone audio stands for, by ITU-T G.711."""
    codes = np.arange(256) ^ (0x7F if law == "mulaw" else 0x55)
    is_positive, exponent, mantissa = codes >> 7, codes >> 4 & 7, codes & 15
    if law == "mulaw":
        magnitude = (8 * mantissa + 132 << exponent) - 132
    else:
        magnitude = np.where(exponent, 8 * mantissa + 132 << exponent, 16 * mantissa + 8)
    return (np.where(is_positive, magnitude, -magnitude) / 2**15).astype(np.float32)
