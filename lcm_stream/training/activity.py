"""Where a clean recording of one speaker has speech, judged by its energy."""

import numpy as np
from scipy.ndimage import binary_closing, binary_opening

from lcm_stream.base.arrays import Flags, Floats
from lcm_stream.base.clock import FRAME_SAMPLES


def active_frames(clean: Floats) -> Flags:
    frames = clean[: len(clean) // FRAME_SAMPLES * FRAME_SAMPLES].reshape(-1, FRAME_SAMPLES)
    # Mild pre-emphasis keeps hum and rumble from counting.
    energy = np.mean(np.square(frames[:, 1:] - 0.9 * frames[:, :-1]), axis=1)
    decibels = 10 * np.log10(energy + 1e-14)
    floor, peak = np.percentile(decibels, [4, 95])
    threshold = min(max(peak - 30, floor + 6), peak - 12)
    loud = np.pad(decibels > threshold, 15)
    return binary_opening(binary_closing(loud, np.ones(15)), np.ones(8))[15:-15]
