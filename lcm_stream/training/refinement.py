"""Discriminative training of the extractor: its two matrices learn to tell the training voices apart.

It starts from the generative model, and minimises a softmax loss with a cosine margin, by Adam.
"""

from collections.abc import Iterable

import numpy as np

from lcm_stream.base.arrays import Flags, Floats, Integers
from lcm_stream.models.ivector.extractor import Extractor
from lcm_stream.training.shards import WINDOW_FRAMES

BATCH = 192
_SHARPNESS, _MARGIN = 20.0, 0.1
_SOFTENING = 0.25  # Frames start out shared among more components than the background model would have.
_DROPPED = 0.25  # The share of components that each window loses.
_RIVALS = 3000  # Voices, besides a batch's own, that a step compares with.
_RATES = {"alignment": 3e-3, "projection": 1e-3, "voices": 5e-3}
_DECAY = 0.1
_PROJECTION_SPREAD = 0.02


class _Adam:
    def __init__(self, values: Floats) -> None:
        self.values = values.astype(np.float32)
        self._mean, self._squares = np.zeros_like(self.values), np.zeros_like(self.values)

    def step(self, gradient: Floats, rate: float, rows: Integers | slice = slice(None)) -> None:
        mean = self._mean[rows] = 0.9 * self._mean[rows] + 0.1 * gradient
        squares = self._squares[rows] = 0.99 * self._squares[rows] + (0.01 * gradient * gradient + 1e-20)
        self.values[rows] -= rate * mean / np.sqrt(squares)


class Refiner:
    """Works on standardised features, so that one learning rate suits them all."""

    def __init__(
        self, start: Extractor, voices: Floats, sample: Floats, cepstra: int, rng: np.random.Generator
    ) -> None:
        self._centre, self._spread, self._rng = sample.mean(axis=0), sample.std(axis=0) + 1e-6, rng
        # Each window gets an offset in its low cepstra, as when someone turns or raises their voice.
        indices = np.arange(len(self._centre))
        self._wobble = (0.25 * np.exp(-indices / 12) * (indices < cepstra)).astype(np.float32)
        start = reparametrised(start, self._centre, self._spread)
        self._alignment = _Adam(_SOFTENING * start.alignment)
        self._projection = _Adam(start.projection * (_PROJECTION_SPREAD / start.projection.std()))
        self._voices = _Adam(_unit(voices + 1e-6)[0])

    @property
    def extractor(self) -> Extractor:
        standard = Extractor(self._alignment.values, self._projection.values)
        return reparametrised(standard, -self._centre / self._spread, 1 / self._spread)

    def train(self, batches: Iterable[tuple[Floats, Integers]], steps: int) -> Iterable[float]:
        """Yields each step's loss."""
        for step, (windows, voices) in enumerate(batches):
            pace = float(min((step + 1) / (0.08 * steps), np.cos(np.pi / 2 * min(step / steps, 1)) ** 2))
            rivals = np.union1d(voices, self._rng.integers(len(self._voices.values), size=_RIVALS))
            shift = self._rng.standard_normal((len(windows), 1, len(self._centre)), np.float32) * self._wobble
            features = windows.astype(np.float32) / self._spread + (shift - self._centre / self._spread)
            kept = self._rng.random((len(windows), len(self._alignment.values))) > _DROPPED
            extractor = Extractor(self._alignment.values, self._projection.values)
            loss, gradients = loss_and_gradients(
                extractor, self._voices.values[rivals], features, np.searchsorted(rivals, voices), kept
            )
            self._alignment.step(gradients[0], pace * _RATES["alignment"])
            self._projection.values *= 1 - pace * _RATES["projection"] * _DECAY
            self._projection.step(gradients[1], pace * _RATES["projection"])
            self._voices.step(gradients[2], pace * _RATES["voices"], rivals)
            yield loss


def loss_and_gradients(
    extractor: Extractor, voices: Floats, windows: Floats, labels: Integers, kept: Flags
) -> tuple[float, tuple[Floats, Floats, Floats]]:
    """The gradients are those of the alignment, the projection and the voices."""
    count, _, width = windows.shape
    weights = np.full((count, WINDOW_FRAMES), 1 / WINDOW_FRAMES, np.float32)
    sums, powers, shares = extractor.sums(windows.reshape(-1, width), weights)
    mask = np.repeat(kept, width + 1, axis=1)
    sums *= mask
    (vectors, lengths), (targets, target_lengths) = _unit(sums @ extractor.projection), _unit(voices)

    logits = vectors @ targets.T
    logits[np.arange(count), labels] -= _MARGIN
    errors = np.exp(_SHARPNESS * logits)
    errors /= errors.sum(axis=1, keepdims=True)
    loss = -float(np.log(errors[np.arange(count), labels]).mean())
    errors[np.arange(count), labels] -= 1
    errors *= _SHARPNESS / count

    by_vector = _through_unit(errors @ targets, vectors, lengths)
    by_sums = (by_vector @ extractor.projection.T * mask).reshape(count, -1, width + 1) / WINDOW_FRAMES
    by_share = (
        (powers[:, width:].reshape(count, WINDOW_FRAMES, -1) @ by_sums.transpose(0, 2, 1)).reshape(len(powers), -1).T
    )
    by_density = shares * (by_share - (shares * by_share).sum(axis=0))
    return loss, (by_density @ powers, sums.T @ by_vector, _through_unit(errors.T @ vectors, targets, target_lengths))


def reparametrised(extractor: Extractor, centre: Floats, spread: Floats) -> Extractor:
    """The same extractor, for features from which `centre` is taken and that are then divided by `spread`."""
    width = len(centre)
    squared, linear, constant = np.split(extractor.alignment.astype(np.float64), [width, 2 * width], axis=1)
    constant = constant + (squared @ centre**2 + linear @ centre)[:, None]
    alignment = np.hstack([squared * spread**2, (linear + 2 * squared * centre) * spread, constant])
    blocks = extractor.projection.reshape(len(alignment), width + 1, -1).astype(np.float64)
    blocks[:, -1] += centre @ blocks[:, :-1]
    blocks[:, :-1] *= spread[:, None]
    return Extractor(alignment.astype(np.float32), blocks.reshape(-1, blocks.shape[2]).astype(np.float32))


def _unit(rows: Floats) -> tuple[Floats, Floats]:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True) + 1e-12
    return rows / lengths, lengths


def _through_unit(gradient: Floats, units: Floats, lengths: Floats) -> Floats:
    return (gradient - units * np.vecdot(gradient, units)[:, None]) / lengths
