"""Overlapping frames of samples."""

import numpy as np

from lcm_stream.base.arrays import Floats


def frames_of(samples: Floats, length: int, hop: int) -> Floats:
    """Return all the whole frames, (..., frame, sample), as a view. NumPy's `sliding_window_view` is much slower."""
    samples = np.ascontiguousarray(samples, np.float32)
    shape = (*samples.shape[:-1], max(0, (samples.shape[-1] - length) // hop + 1), length)
    return np.ndarray(shape, np.float32, samples, 0, (*samples.strides[:-1], 4 * hop, 4))
