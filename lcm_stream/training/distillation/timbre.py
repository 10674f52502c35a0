"""Fits the layers for timbre, on a network that has been trained.

The i-vector is taught to ignore the room and the microphone. Within one recording, though, they help to tell similar
voices apart, and the trunk still knows of them. Linear discriminant analysis finds what there stays the same through a
session while its words, noise, level and pitch change, and differs between sessions.
"""

from collections.abc import Iterable

import numpy as np
from scipy.fft import dct
from scipy.linalg import eigh

from lcm_stream.base.arrays import Floats
from lcm_stream.models.bottleneck.architecture import (
    ACTIVITY_HEAD,
    CEPSTRA,
    CEPSTRUM,
    FEATURE_LAG,
    HINDSIGHT_STEPS,
    LEARNED_TIMBRE,
    TRUNK,
)
from lcm_stream.models.bottleneck.filterbank import BANDS
from lcm_stream.models.bottleneck.model import with_no_timbre
from lcm_stream.models.bottleneck.network import MEMORY_SIZE, Network
from lcm_stream.training.distillation.examples import SESSION_WINDOW

_LEAST_STEPS = 12  # Of speech, in a window that counts.
_SHRINKAGE = 0.3  # Of the covariance within sessions, towards its diagonal.
# These set how much timbre counts beside the i-vector when segments are given to speakers.
_LEARNED_SCALE, _CEPSTRA_SCALE = 0.4 / LEARNED_TIMBRE**0.5, 0.04
_LIFTER = 0.75  # The cepstra then vary about equally.


def fit_timbre(arrays: dict[str, Floats], sessions: Iterable[Floats]) -> dict[str, Floats]:
    """Return the weights with those for timbre. A session is the input, (spectrum, band), of one voice in one scene."""
    network = Network(with_no_timbre(arrays))
    windows = [means for features in sessions if len(means := _window_means(network, features)) > 1]
    if not windows:
        return with_no_timbre(arrays)
    centres = np.array([each.mean(axis=0) for each in windows])
    deviations = np.concatenate([(each - each.mean(axis=0)) * (1 - 1 / len(each)) ** -0.5 for each in windows])
    centre = centres.mean(axis=0)
    between, within = (x[:, :-BANDS].T @ x[:, :-BANDS] / len(x) for x in (centres - centre, deviations))
    within += _SHRINKAGE * np.diag(within.diagonal() + 1e-4 * within.diagonal().mean())
    learned = eigh(between, within)[1][:, : -LEARNED_TIMBRE - 1 : -1] * _LEARNED_SCALE

    orders = np.arange(1, CEPSTRA + 1)
    cosines = dct(np.eye(BANDS), norm="ortho")[:, orders] * orders**_LIFTER * _CEPSTRA_SCALE
    delayed = np.zeros((CEPSTRUM[0].taps, CEPSTRA))
    delayed[: 2 * BANDS] = np.tile(cosines / 2, (2, 1))  # The two spectra of the oldest step.
    fitted = {"timbre_weights": learned, "timbre_biases": -centre[:-BANDS] @ learned}
    fitted |= {"cepstrum_weights": delayed, "cepstrum_biases": -centre[-BANDS:] @ cosines}
    return arrays | {name: array.astype(np.float32) for name, array in fitted.items()}


def _window_means(network: Network, features: Floats) -> Floats:
    """Return, for each window with enough speech, that speech's mean output of the trunk and then its mean input."""
    memory = np.zeros((1, MEMORY_SIZE), np.float32)
    (hidden,) = network.run(TRUNK, features[None], memory)
    (odds,) = network.run(ACTIVITY_HEAD, hidden[None], memory)
    speech = np.pad(odds[HINDSIGHT_STEPS:, 2] > 0, (0, HINDSIGHT_STEPS)).reshape(-1, SESSION_WINDOW // 2, 1)
    steps = np.hstack([np.roll(hidden, -FEATURE_LAG, axis=0), features.reshape(-1, 2, BANDS).mean(axis=1)])
    sums, counts = (steps.reshape(*speech.shape[:2], -1) * speech).sum(axis=1), speech.sum(axis=1)
    enough = counts[:, 0] >= _LEAST_STEPS
    return sums[enough] / counts[enough]
