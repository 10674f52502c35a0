"""Blocks as 16-bit integers times a power of two, a form that is small and holds them exactly.

The bytes are a version, the number of channels, and a signed byte for each channel. That is the exponent of its power
of two, or says that it is silent or repeats the channel before. The other channels' little-endian integers follow.
"""

import math
from collections.abc import Iterator
from typing import IO

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_SAMPLES
from lcm_stream.errors import LcmStreamError

_VERSION = 1
_SILENT, _REPEATED = -128, -127
_LEAST_EXPONENT = -120  # Smaller steps would be subnormal.


def rounded(samples: Floats) -> Floats:
    """Return one channel's float32 samples in the finest steps that 16 bits can count. 16-bit audio is unchanged."""
    # Added to a number this large, a float32 has no bits left for less than a step.
    large = np.float32(math.ldexp(1.5, _exponent(samples) + 23))
    return samples + large - large


def pack_block(block: Floats) -> bytes:
    """Return the bytes of a block that a BlockCutter made: at most 16 kB for each channel."""
    exponents, integers = [], []
    for channel, samples in enumerate(block):
        if not samples.any():
            exponents.append(_SILENT)
        elif channel and np.array_equal(samples, block[channel - 1]):
            exponents.append(_REPEATED)
        else:
            exponents.append(_exponent(samples))
            integers.append((samples * 2.0 ** -exponents[-1]).astype("<i2").tobytes())
    return b"".join([np.array([_VERSION, len(block), *exponents], np.int8).tobytes(), *integers])


def unpack_block(data: bytes) -> Floats:
    if len(data) < 2 or data[0] != _VERSION:
        raise LcmStreamError("a stored block of audio is damaged, or was written by a later release")
    exponents = np.frombuffer(data[2 : 2 + data[1]], np.int8).tolist()
    if len(data) != 2 + data[1] + 2 * BLOCK_SAMPLES * sum(exponent > _REPEATED for exponent in exponents):
        raise LcmStreamError("a stored block of audio is damaged")
    integers = iter(np.frombuffer(data, "<i2", offset=2 + data[1]).reshape(-1, BLOCK_SAMPLES))
    block = np.zeros((len(exponents), BLOCK_SAMPLES), np.float32)
    for channel, exponent in enumerate(exponents):
        if exponent == _REPEATED:
            block[channel] = block[channel - 1]
        elif exponent != _SILENT:
            block[channel] = next(integers) * np.float32(2.0**exponent)
    return block


def write_block(file: IO[bytes], block: Floats) -> None:
    file.write(len(data := pack_block(block)).to_bytes(4) + data)


def read_blocks(file: IO[bytes]) -> Iterator[Floats]:
    """Yield all that `write_block` wrote. Several readers can share the file."""
    file.seek(0)
    while size := int.from_bytes(file.read(4)):
        block, position = unpack_block(file.read(size)), file.tell()
        yield block
        file.seek(position)


def _exponent(samples: Floats) -> int:
    least_step = max(float(np.maximum.reduce(samples)) / 32767, float(np.minimum.reduce(samples)) / -32768)
    fraction, exponent = math.frexp(least_step)
    return max(exponent - (fraction == 0.5), _LEAST_EXPONENT)
