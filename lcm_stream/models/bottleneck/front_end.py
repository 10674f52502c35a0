"""From blocks of samples to voice activity, overlap and i-vector statistics."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Self

import numpy as np

from lcm_stream.base.arrays import Floats, Integers
from lcm_stream.base.clock import FRAMES_PER_SECOND, SEGMENT_FRAMES
from lcm_stream.base.state import schema
from lcm_stream.models.bottleneck import filterbank
from lcm_stream.models.bottleneck.architecture import (
    ACTIVITY_HEAD,
    BLOCK_STEPS,
    CEPSTRA,
    CEPSTRUM,
    COMPONENTS,
    FEATURE_LAG,
    FEATURES,
    HINDSIGHT_STEPS,
    LEARNED_TIMBRE,
    SPEAKER_HEAD,
    STEP_FRAMES,
    TIMBRE_HEAD,
    TRUNK,
)
from lcm_stream.models.bottleneck.network import MEMORY_SIZE, Network
from lcm_stream.models.interface.front_end import FrontEnd, Observation
from lcm_stream.models.speech.entropy import EntropyListener
from lcm_stream.models.speech.weights import speech_weights

_SEGMENT_STEPS = SEGMENT_FRAMES // STEP_FRAMES
_SEGMENT_LENGTH = 1.3  # Of a segment's i-vector. Speakers then vary about as much as the PLDA expects.
_BLOCKS_AT_ONCE = 16  # More would not stay in the processor's cache.
# What is known of a step: the components' posteriors, the bottleneck features, a 1 that counts it, and timbre.
_STEP_WIDTH = COMPONENTS + FEATURES + 1 + LEARNED_TIMBRE + CEPSTRA
_EARLY_STEPS = HINDSIGHT_STEPS - FEATURE_LAG


class BottleneckFrontEnd(FrontEnd):
    """Each observation covers the block and the segment before it, whose features and hindsight have only now come."""

    STATE = schema(overhang="_overhang", peak="_peak", memory="_memory", early_steps="_early_steps", entropy="_entropy")

    def __init__(self, network: Network, by_entropy: bool) -> None:
        self._network = network
        self._entropy = EntropyListener() if by_entropy else None
        self._overhang: Floats = np.zeros(filterbank.OVERHANG, np.float32)
        self._peak = filterbank.SILENT_PEAK
        self._memory: Floats = np.zeros(MEMORY_SIZE, np.float32)
        self._early_steps: Floats = np.zeros((_EARLY_STEPS, _STEP_WIDTH), np.float32)

    def push(self, block: Floats) -> Observation:
        return self._hear([self], block[None, None])[0]

    @classmethod
    def push_all(cls, work: Sequence[tuple[Self, Floats]]) -> list[Observation]:
        waiting: dict[Self, list[int]] = defaultdict(list)
        for index, (front_end, _) in enumerate(work):
            waiting[front_end].append(index)
        # Streams go together if they have the same network and as many blocks.
        alike: dict[tuple[Network, int], list[Self]] = defaultdict(list)
        for front_end, indices in waiting.items():
            alike[front_end._network, len(indices)].append(front_end)
        found: dict[int, Observation] = {}
        for (_, count), streams in alike.items():
            together = max(1, _BLOCKS_AT_ONCE // count)
            for group in (streams[first : first + together] for first in range(0, len(streams), together)):
                for start in range(0, count, _BLOCKS_AT_ONCE):
                    part = [index for stream in group for index in waiting[stream][start : start + _BLOCKS_AT_ONCE]]
                    blocks = np.array([work[index][1] for index in part])
                    found.update(
                        zip(part, cls._hear(group, blocks.reshape(len(group), -1, blocks.shape[1])), strict=True)
                    )
        return [found[index] for index in range(len(work))]

    @classmethod
    def _hear(cls, streams: Sequence[Self], blocks: Floats) -> list[Observation]:
        """Return the observations of `blocks`, (stream, block, sample), one stream's after another's."""
        network, (_, count, _) = streams[0]._network, blocks.shape
        samples = np.concatenate([[each._overhang for each in streams], blocks.reshape(len(streams), -1)], axis=1)
        spectra = filterbank.power_spectra(samples).reshape(len(streams) * count, 2 * BLOCK_STEPS, -1)
        energies = filterbank.mel_energies(spectra).reshape(len(streams), -1, filterbank.BANDS)
        features, peaks = filterbank.relative_to_peak(energies, np.array([each._peak for each in streams]))
        memory = np.array([each._memory for each in streams])
        hidden = network.run(TRUNK, features, memory)

        odds = network.run(ACTIVITY_HEAD, hidden, memory).reshape(len(spectra), BLOCK_STEPS, -1)
        odds = np.concatenate([odds[:, :, 2:], odds[:, -HINDSIGHT_STEPS:, :2]], axis=1)
        speech, overlap = (0.5 + 0.5 * np.tanh(0.5 * odds)).transpose(2, 0, 1).repeat(STEP_FRAMES, axis=2)
        early = np.array([each._early_steps for each in streams])
        timbre = network.run(TIMBRE_HEAD, hidden, memory), network.run(CEPSTRUM, features, memory)
        steps = np.concatenate([early, _steps(network.run(SPEAKER_HEAD, hidden, memory), timbre)], axis=1)

        for number, (each, peak) in enumerate(zip(streams, peaks.tolist(), strict=True)):
            each._overhang, each._peak = samples[number, -filterbank.OVERHANG :].copy(), peak
            each._memory, each._early_steps = memory[number].copy(), steps[number, -_EARLY_STEPS:].copy()
            if each._entropy:
                speech[number * count :][:count] = [each._entropy.push(block) for block in blocks[number]]
        return list(map(Observation, _statistics(steps, speech, network.projection), speech, overlap))


def _steps(outputs: Floats, timbre: tuple[Floats, Floats]) -> Floats:
    """Return (stream, step, _STEP_WIDTH) from the speaker head's outputs and the two parts of the timbre."""
    alignment = outputs[:, :, FEATURES:]
    alignment = np.exp(alignment - np.maximum.reduce(alignment, axis=2, keepdims=True))
    total = np.add.reduce(alignment, axis=2, keepdims=True)
    return np.concatenate([alignment / total, outputs[:, :, :FEATURES], np.ones_like(total), *timbre], axis=2)


def _statistics(steps: Floats, speech: Floats, projection: Floats) -> Floats:
    """Return (block, segment, width): the length-normalised i-vector and the timbre times the seconds, and those."""
    members, is_known = _steps_of_blocks(len(speech) // len(steps))
    weights = speech_weights(speech[:, STEP_FRAMES // 2 :: STEP_FRAMES]) * is_known
    steps = steps.take(members, axis=1).reshape(-1, _SEGMENT_STEPS, _STEP_WIDTH)
    weighted = steps[:, :, COMPONENTS:] * weights.reshape(-1, _SEGMENT_STEPS, 1)  # (segment, step, feature)
    # F and N: (segment, component, feature)
    sums = steps[:, :, :COMPONENTS].transpose(0, 2, 1) @ weighted[:, :, : FEATURES + 1]
    totals = np.add.reduce(weighted[:, :, FEATURES:], axis=1)
    seconds, timbres = totals[:, :1], totals[:, 1:]
    vectors, (spoken, _) = np.zeros((len(sums), projection.shape[1]), np.float32), seconds.nonzero()
    vectors[spoken] = (sums.reshape(len(sums), 1, -1)[spoken] @ projection)[:, 0]
    vectors *= _SEGMENT_LENGTH * seconds / np.sqrt(np.vecdot(vectors, vectors) + 1e-20)[:, None]
    return np.concatenate([vectors, timbres, seconds], axis=1).reshape(len(speech), len(vectors) // len(speech), -1)


@cache
def _steps_of_blocks(count: int) -> tuple[Integers, Floats]:
    """Return the steps that each observation covers, and each one's seconds, or 0 if its features have yet to come."""
    covered = np.arange(HINDSIGHT_STEPS + BLOCK_STEPS)
    seconds = np.where(covered < _EARLY_STEPS + BLOCK_STEPS, STEP_FRAMES / FRAMES_PER_SECOND, 0).astype(np.float32)
    return BLOCK_STEPS * np.arange(count)[:, None] + np.minimum(covered, _EARLY_STEPS + BLOCK_STEPS - 1), seconds
