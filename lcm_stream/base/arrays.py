"""Names for the array types, and a projection."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def without(vectors: Floats, direction: Floats) -> Floats:
    """Return the vectors, (..., dimension), less their part along a unit vector."""
    return vectors - np.vecdot(vectors, direction)[..., None] * direction
