"""Sets the default model's i-vectors and speech detector beside the networks.

An embedding spans seconds and comes late, while an i-vector places a change within a segment; and the detector
hears distant speech that segmentation misses. The i-vectors have no say in who exists.
"""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_FRAMES, BLOCK_SEGMENTS
from lcm_stream.lcm.front_end import FrontEnd, Observation
from lcm_stream.models.neural.front_end import WINDOW_FRAMES, WINDOW_SEGMENTS, shifted

_DETECTOR_SAY = 0.5


class FusedFrontEnd(FrontEnd):
    STATE = ("_networks", "_ivectors", "_statistics", "_speech")

    def __init__(self, networks: FrontEnd, ivectors: FrontEnd, ivector_width: int, weight: float) -> None:
        self._networks, self._ivectors, self._weight = networks, ivectors, weight
        self._statistics: Floats = np.zeros((WINDOW_SEGMENTS, ivector_width), np.float32)
        self._speech: Floats = np.zeros(WINDOW_FRAMES, np.float32)

    def push(self, block: Floats) -> Observation:
        neural, latest = self._networks.push(block), self._ivectors.push(block)
        self._statistics = shifted(self._statistics, BLOCK_SEGMENTS)
        self._statistics[-len(latest.statistics) :] = latest.statistics
        self._speech = shifted(self._speech, BLOCK_FRAMES)
        self._speech[-len(latest.speech) :] = latest.speech

        seconds = np.maximum(neural.statistics[:, -1:], self._statistics[:, -1:])
        embeddings = neural.statistics[:, :-1] / np.maximum(neural.statistics[:, -1:], 1e-9)
        ivectors = self._weight * self._statistics[:, :-1] / np.maximum(self._statistics[:, -1:], 0.1)
        speech = neural.speech + _DETECTOR_SAY * self._speech * (1 - neural.speech)
        statistics = np.hstack([embeddings * seconds, ivectors * seconds, seconds])
        return Observation(statistics, speech, neural.overlap, neural.change, latest.speech)
