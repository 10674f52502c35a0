"""The default speech detector: a small perceptron, trained on simulated scenes."""

from dataclasses import dataclass

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SEGMENT_FRAMES
from lcm_stream.base.state import Stateful, schema
from lcm_stream.models.speech.cues import STEP_FRAMES, CueTracker

# The network judges each step twice: at once, and again when this many more have been heard.
HINDSIGHT_STEPS = SEGMENT_FRAMES // STEP_FRAMES


@dataclass(frozen=True)
class Perceptron:
    layers: tuple[tuple[Floats, Floats], ...]  # Weights and biases.

    def __call__(self, inputs: Floats) -> Floats:
        for weights, biases in self.layers[:-1]:
            inputs = np.maximum(inputs @ weights + biases, 0)
        weights, biases = self.layers[-1]
        return 0.5 + 0.5 * np.tanh(0.5 * (inputs @ weights + biases))


class LearnedDetector(Stateful):
    STATE = schema(cues="_cues")

    def __init__(self, network: Perceptron) -> None:
        self._network = network
        self._cues = CueTracker()

    def push(self, spectra: Floats) -> Floats:
        """The chance of speech in each frame of the segment before this block, and of this block."""
        at_once, with_hindsight = self._network(self._cues.push(spectra)).T[:2]
        return np.concatenate([with_hindsight, at_once[-HINDSIGHT_STEPS:]]).repeat(STEP_FRAMES)
