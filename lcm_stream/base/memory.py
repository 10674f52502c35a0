"""Where the engine's arrays lie in memory."""

import numpy as np

from lcm_stream.base.arrays import Floats

_LARGEST_KEPT_BYTES = 16 << 20
_CACHE_LINE_BYTES = 64


def aligned(weights: Floats) -> Floats:
    """Return a copy that starts on a cache line. NumPy's arrays seldom do, and then many of a BLAS's loads take two."""
    room = np.empty(weights.nbytes + _CACHE_LINE_BYTES, np.uint8)
    copy = np.ndarray(weights.shape, weights.dtype, room, -room.ctypes.data % _CACHE_LINE_BYTES)
    copy[:] = weights
    return copy


def keep_freed_memory() -> None:
    """Stop glibc from giving a batch's arrays back to the system, only to fault them in again for the next.

    It keeps up to twice the largest allocation that it has seen freed, so one is made, and never touched.
    """
    np.empty(_LARGEST_KEPT_BYTES, np.uint8)
