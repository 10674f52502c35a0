"""The paper's speech detector: log energy and subband spectral entropy."""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SEGMENT_FRAMES
from lcm_stream.base.state import Stateful, schema
from lcm_stream.models.features.plp import SILENCE
from lcm_stream.models.features.spectrum import OVERHANG, power_spectra
from lcm_stream.models.speech.cues import DETECTOR_STRIDE

_BINS = slice(4, 112)  # 125 Hz to 3.5 kHz.
_SUBBANDS = 4
_FLOOR_SPECTRA = 300
_SMOOTHING = np.full(9, 1 / 9)
_ENERGY_RISE = 1.2  # Nepers above the floor at which energy alone leaves the question open.
_NOISE_ENTROPY = 0.84  # As a share of a flat subband's; harmonics bring it lower.


class EntropyDetector(Stateful):
    STATE = schema(energies="_energies", scores="_scores")

    def __init__(self) -> None:
        self._energies: Floats = np.zeros(0)
        self._scores: Floats = np.full(SEGMENT_FRAMES + len(_SMOOTHING), -5.0)

    def push(self, spectra: Floats) -> Floats:
        """The chance of speech in each frame of the segment before this block, and of this block."""
        power = spectra[:, _BINS].astype(np.float64) + SILENCE
        energy = np.log(power.mean(axis=1))
        # Digital silence says nothing about the noise.
        self._energies = np.concatenate([self._energies, energy[energy > np.log(2 * SILENCE)]])[-_FLOOR_SPECTRA:]
        floor, peak = np.percentile(self._energies, [5, 95]) if len(self._energies) else (0, 0)

        subbands = power.reshape(len(power), _SUBBANDS, -1)
        shares = subbands / subbands.sum(axis=2, keepdims=True)
        entropy = -(shares * np.log(shares)).sum(axis=2).mean(axis=1) / np.log(subbands.shape[2])
        rise = np.clip(energy - max(floor, peak - 7) - _ENERGY_RISE, -4, 1.5)
        scores = np.concatenate(
            [self._scores, (rise + np.clip(10 * (_NOISE_ENTROPY - entropy), -1, 1) - 0.3).repeat(DETECTOR_STRIDE)]
        )
        self._scores = scores[-len(self._scores) :]
        smooth = np.convolve(np.pad(scores, 4, "edge"), _SMOOTHING, "valid")[len(_SMOOTHING) :]
        return (0.5 + 0.5 * np.tanh(smooth)).astype(np.float32)


class EntropyListener(Stateful):
    """The same detector on blocks of samples, for a front end that has other spectra."""

    STATE = schema(overhang="_overhang", detector="_detector")

    def __init__(self) -> None:
        self._overhang: Floats = np.zeros(OVERHANG, np.float32)
        self._detector = EntropyDetector()

    def push(self, block: Floats) -> Floats:
        samples = np.concatenate([self._overhang, block])
        self._overhang = samples[-OVERHANG:]
        return self._detector.push(power_spectra(samples, DETECTOR_STRIDE))
