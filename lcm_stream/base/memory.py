"""How the C library's allocator treats the engine's short-lived arrays."""

import numpy as np

_LARGEST_KEPT_BYTES = 16 << 20


def keep_freed_memory() -> None:
    """Stop glibc from giving a batch's arrays back to the system, only to fault them in again for the next.

    It keeps up to twice the largest allocation that it has seen freed, so one is made, and never touched.
    """
    np.empty(_LARGEST_KEPT_BYTES, np.uint8)
