"""Training the speech detector."""

from collections.abc import Iterable

import numpy as np

from lcm_stream.audio.blocks import DELAY
from lcm_stream.base.arrays import Flags, Floats
from lcm_stream.models.features.spectrum import OVERHANG, power_spectra
from lcm_stream.models.speech.cues import BLOCK_SPECTRA, DETECTOR_STRIDE, STEP_FRAMES, CueTracker
from lcm_stream.models.speech.learned import HINDSIGHT_STEPS, Perceptron

_HIDDEN = (128, 48)
_BATCH = 256
_AVERAGING = 0.01  # The weights that are kept are a running mean, which is steadier than the last step's.


def detector_examples(heard: Floats, speech: Flags) -> Floats:
    """A row a step: its cues, as a stream would compute them, and then its two targets."""
    spectra = power_spectra(np.pad(heard[:-DELAY], (OVERHANG + DELAY, 0)), DETECTOR_STRIDE)
    tracker = CueTracker()
    cues = np.concatenate([tracker.push(block) for block in spectra.reshape(-1, BLOCK_SPECTRA, spectra.shape[1])])
    now = speech[STEP_FRAMES // 2 :: STEP_FRAMES]
    return np.column_stack([cues, now, np.pad(now[:-HINDSIGHT_STEPS], (HINDSIGHT_STEPS, 0))]).astype(np.float16)


def train_detector(batches: Iterable[Floats], seed: int) -> Perceptron:
    from sklearn.neural_network import MLPClassifier

    network = MLPClassifier(_HIDDEN, alpha=0.02, batch_size=_BATCH, learning_rate_init=1e-3, random_state=seed)
    mean: list[Floats] = []
    for batch in batches:
        for rows in np.array_split(batch, max(1, len(batch) // (16 * _BATCH))):
            network.set_params(batch_size=min(_BATCH, len(rows)))
            network.partial_fit(rows[:, :-2].astype(np.float32), rows[:, -2:] > 0.5, classes=[0, 1])
            latest = [*network.coefs_, *network.intercepts_]
            for values in latest:  # Weight decay would take unused weights down into slow, denormal numbers.
                values[np.abs(values) < 1e-12] = 0
            share = max(_AVERAGING, _BATCH * 64 / (network.t_ + _BATCH * 64))
            mean = [old + share * (new - old) for old, new in zip(mean or latest, latest, strict=True)]
    return Perceptron(tuple(zip(mean[: len(mean) // 2], mean[len(mean) // 2 :], strict=True)))
