"""From a block of samples to voice activity, overlap and i-vector statistics."""

from collections.abc import Mapping

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import FRAMES_PER_SECOND, SEGMENT_FRAMES
from lcm_stream.lcm.front_end import FrontEnd, Observation
from lcm_stream.models.bottleneck import filterbank
from lcm_stream.models.bottleneck.architecture import (
    ACTIVITY_HEAD,
    COMPONENTS,
    FEATURE_LAG,
    FEATURES,
    HINDSIGHT_STEPS,
    SPEAKER_HEAD,
    STEP_FRAMES,
    TRUNK,
)
from lcm_stream.models.bottleneck.network import Network
from lcm_stream.models.speech.entropy import EntropyListener
from lcm_stream.models.speech.weights import speech_weights

_SEGMENT_STEPS = SEGMENT_FRAMES // STEP_FRAMES
_SEGMENT_LENGTH = 1.3  # Of a segment's i-vector. Speakers then vary about as much as the PLDA expects.
_NOT_YET_KNOWN = np.zeros((FEATURE_LAG, FEATURES + 1 + COMPONENTS), np.float32)


class BottleneckFrontEnd(FrontEnd):
    """Each observation covers the block and the segment before it, whose features and hindsight have only now come."""

    STATE = ("_overhang", "_peak", "_network", "_early_steps", "_entropy")

    def __init__(self, arrays: Mapping[str, Floats], by_entropy: bool) -> None:
        self._network, self._projection = Network(arrays), arrays["projection"]
        self._entropy = EntropyListener() if by_entropy else None
        self._overhang: Floats = np.zeros(filterbank.OVERHANG, np.float32)
        self._peak = filterbank.SILENT_PEAK
        self._early_steps: Floats = np.zeros((HINDSIGHT_STEPS - FEATURE_LAG, _NOT_YET_KNOWN.shape[1]), np.float32)

    def push(self, block: Floats) -> Observation:
        samples = np.concatenate([self._overhang, block])
        self._overhang = samples[-filterbank.OVERHANG :]
        energies = filterbank.mel_energies(filterbank.power_spectra(samples))
        features, self._peak = filterbank.relative_to_peak(energies, self._peak)
        hidden = self._network.run(TRUNK, features)

        odds = self._network.run(ACTIVITY_HEAD, hidden)
        activity = 0.5 + 0.5 * np.tanh(0.5 * np.concatenate([odds[:, 2:], odds[-HINDSIGHT_STEPS:, :2]]))
        speech, overlap = activity.repeat(STEP_FRAMES, axis=0).T
        if self._entropy:
            speech = self._entropy.push(block)
        weights = speech_weights(speech[STEP_FRAMES // 2 :: STEP_FRAMES]) * (STEP_FRAMES / FRAMES_PER_SECOND)
        return Observation(self._statistics(self._network.run(SPEAKER_HEAD, hidden), weights), speech, overlap)

    def _statistics(self, outputs: Floats, weights: Floats) -> Floats:
        """Return each segment's length-normalised i-vector times its seconds, and then those seconds."""
        alignment = np.exp(outputs[:, FEATURES:] - np.maximum.reduce(outputs[:, FEATURES:], axis=1, keepdims=True))
        posteriors = alignment / np.add.reduce(alignment, axis=1, keepdims=True)
        latest = np.concatenate([outputs[:, :FEATURES], np.ones_like(outputs[:, :1]), posteriors], axis=1)
        steps = np.concatenate([self._early_steps, latest, _NOT_YET_KNOWN]).reshape(-1, _SEGMENT_STEPS, latest.shape[1])
        self._early_steps = latest[-len(self._early_steps) :]

        weighted = steps[:, :, : FEATURES + 1] * weights.reshape(-1, _SEGMENT_STEPS, 1)  # (segment, step, feature)
        sums = steps[:, :, FEATURES + 1 :].transpose(0, 2, 1) @ weighted  # F and N: (segment, component, feature)
        vectors = sums.reshape(len(sums), -1) @ self._projection
        seconds = np.add.reduce(weighted[:, :, -1:], axis=1)
        lengths = np.sqrt(np.vecdot(vectors, vectors) + 1e-20)[:, None]
        return np.concatenate([vectors * (_SEGMENT_LENGTH * seconds / lengths), seconds], axis=1)
