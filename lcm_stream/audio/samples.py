"""Samples as programs hold them, turned into float32 laid out as (frame, channel)."""

from dataclasses import dataclass
from functools import cache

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
        if not isinstance(self.encoding, str) or self.encoding not in SAMPLE_BYTES:
            choices = ", ".join(SAMPLE_BYTES)
            raise LcmStreamError(f"the encoding must be one of {choices}, not {self.encoding!r:.40}", "bad_encoding")

    @property
    def frame_bytes(self) -> int:
        return self.channels * SAMPLE_BYTES[self.encoding]

    def decode(self, data: bytes) -> Floats:
        if self.encoding in ("mulaw", "alaw"):
            return _g711_table(self.encoding)[np.frombuffer(data, np.uint8)].reshape(-1, self.channels)
        if self.encoding == "s24":
            widened = np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), ((0, 0), (1, 0)))
            return as_frames(widened.view("<i4").reshape(-1, self.channels))
        dtype = f"<{self.encoding[0].replace('s', 'i')}{SAMPLE_BYTES[self.encoding]}"
        return as_frames(np.frombuffer(data, dtype).reshape(-1, self.channels))


def as_frames(samples: ArrayLike) -> Floats:
    """Integers are scaled by their type's range. NaN and infinity become silence."""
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
