"""The student's losses and its steps of gradient descent."""

from collections.abc import Iterator, Mapping

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from lcm_stream.base.arrays import Floats
from lcm_stream.models.bottleneck.architecture import ACTIVITY_HEAD, DIMENSIONS, HINDSIGHT_STEPS
from lcm_stream.training.distillation.examples import Batch, Examples
from lcm_stream.training.distillation.student import Student
from lcm_stream.training.distillation.teachers import SPEEDS, TaughtSpeaker
from lcm_stream.training.distillation.timbre import fit_timbre
from lcm_stream.training.scenes import Sounds

BATCH = 64
_PART = 32  # Examples that go through the network together; more would not stay in the cache.
_RATE, _WEIGHT_DECAY = 3e-3, 0.08
_WARM_UP, _COOL_DOWN = 0.01, 0.7  # Shares of all the steps.
_SOFTMAX_SCALE = 20.0
_SPEECH_PRIOR = 0.9  # The log odds of speech in the examples. The model that is stored takes them to be even.
_COSINE_WEIGHT, _SOFTMAX_WEIGHT, _SHORT_WEIGHT, _ACTIVITY_WEIGHT = 8.0, 0.5, 0.3, 5.0


def voice_targets(speakers: list[TaughtSpeaker]) -> Floats:
    """Return a unit vector for each voice, (voice, DIMENSIONS): the teacher's, centred, on its principal axes."""
    embeddings = np.concatenate([speaker.embeddings for speaker in speakers])
    embeddings /= np.linalg.norm(embeddings, axis=1, keepdims=True)
    embeddings -= embeddings.mean(axis=0)
    targets = embeddings @ np.linalg.eigh(embeddings.T @ embeddings)[1][:, : -DIMENSIONS - 1 : -1]
    return targets / np.linalg.norm(targets, axis=1, keepdims=True)


class Learner:
    def __init__(self, speakers: list[TaughtSpeaker], sounds: Sounds, seed: int) -> None:
        torch.manual_seed(seed)
        self.student = Student()
        self._examples = Examples(speakers, sounds, np.random.default_rng(seed))
        self._targets = torch.from_numpy(voice_targets(speakers))
        # Without the instructions for it, bfloat16 is emulated, and far slower than float32.
        self._in_bfloat16 = torch.cpu._is_avx512_bf16_supported()
        matrices = [p for p in self.student.parameters() if min(p.shape) >= 16 and p.ndim == 2]
        others = [p for p in self.student.parameters() if min(p.shape) < 16 or p.ndim != 2]
        self._optimisers = (
            torch.optim.Muon(matrices, _RATE, _WEIGHT_DECAY, adjust_lr_fn="match_rms_adamw"),
            torch.optim.AdamW(others, _RATE, weight_decay=0.0),
        )

    def train(self, steps: int) -> Iterator[Floats]:
        """Take so many steps, and yield the losses of each: cosine distance, softmax, short windows, activity."""
        torch.set_flush_denormal(True)
        try:
            yield from self._steps(steps)
        finally:
            torch.set_flush_denormal(False)  # It is the whole thread's setting.

    def _steps(self, steps: int) -> Iterator[Floats]:
        for step in range(steps):
            rate = _RATE * min(1, (step + 1) / (_WARM_UP * steps), (1 - step / steps) / _COOL_DOWN)
            batch, total = self._examples.batch(BATCH), np.zeros(4)
            for first in range(0, BATCH, _PART):
                losses = self._losses(Batch._make(array[first : first + _PART] for array in batch)) * (_PART / BATCH)
                weights = [_COSINE_WEIGHT, _SOFTMAX_WEIGHT, _COSINE_WEIGHT * _SHORT_WEIGHT, _ACTIVITY_WEIGHT]
                (losses @ torch.tensor(weights)).backward()
                total += losses.detach().numpy()
            for optimiser in self._optimisers:
                optimiser.param_groups[0]["lr"] = rate
                optimiser.step()
                optimiser.zero_grad()
            yield total

    def arrays(self) -> dict[str, Floats]:
        """Return the weights as they are stored."""
        arrays = self.student.arrays()
        arrays[f"{ACTIVITY_HEAD[-1].name}_biases"][::2] -= _SPEECH_PRIOR
        return arrays

    def finished_arrays(self, sessions: int) -> dict[str, Floats]:
        """Return the weights with the layers for timbre, which are fitted on so many sessions."""
        return fit_timbre(self.arrays(), (self._examples.session() for _ in range(sessions)))

    def start_from(self, arrays: Mapping[str, Floats]) -> None:
        """Go on from the weights of a stored model."""
        name = f"{ACTIVITY_HEAD[-1].name}_biases"
        biases = arrays[name].copy()
        biases[::2] += _SPEECH_PRIOR
        self.student.load({**arrays, name: biases}, torch.from_numpy(self._examples.batch(2 * BATCH).features))

    def _losses(self, batch: Batch) -> Tensor:
        features, windows, speakers, speeds, activity = map(torch.from_numpy, batch)
        with torch.autocast("cpu", enabled=self._in_bfloat16):
            ivectors, odds = self.student(features.bfloat16() if self._in_bfloat16 else features, windows)
        whole, short = functional.normalize(ivectors, dim=2, eps=1e-3).unbind(1)
        # A window with little speech says little about its voice.
        seconds = windows[:, 0].sum(dim=1)
        shares = (seconds - 0.2).clamp(0, 1) / len(speakers)
        own = speakers[:, None] * len(SPEEDS) + torch.arange(len(SPEEDS))  # (example, speed)
        targets = functional.normalize((speeds[:, :, None] * self._targets[own]).sum(dim=1), dim=1)

        # The same person at another speed is neither the same voice nor a fair rival.
        cosines = (whole * targets).sum(dim=1)
        rivals = ((_SOFTMAX_SCALE * whole) @ self._targets.T).scatter(1, own, -1e4).logsumexp(dim=1)
        return torch.stack(
            [
                (1 - cosines) @ shares,
                functional.softplus(rivals - _SOFTMAX_SCALE * cosines) @ shares,
                (1 - (short * targets).sum(dim=1)) @ shares,
                functional.binary_cross_entropy_with_logits(odds[:, HINDSIGHT_STEPS:], activity[:, HINDSIGHT_STEPS:]),
            ]
        )
