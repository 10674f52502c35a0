"""How much a frame counts towards its speaker's statistics."""

import numpy as np

from lcm_stream.base.arrays import Floats

NO_WEIGHT, FULL_WEIGHT = 0.3, 0.7  # Chances of speech.


def speech_weights(chances: Floats) -> Floats:
    """Return weights from 0 to 1."""
    return np.minimum(np.maximum((chances - NO_WEIGHT) * (1 / (FULL_WEIGHT - NO_WEIGHT)), 0), 1)
