"""Segmentation finds up to three local speakers in the last seconds; each one's own frames are embedded."""

from collections.abc import Callable

import numpy as np

from lcm_stream.audio.blocks import DELAY
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_SEGMENTS, FRAME_SAMPLES, FRAMES_PER_SECOND, SEGMENT_FRAMES, SEGMENT_SECONDS
from lcm_stream.lcm.front_end import FrontEnd, Observation
from lcm_stream.models.features.spectrum import OVERHANG
from lcm_stream.models.neural.filterbank import log_filterbanks

WINDOW_SEGMENTS = 20
WINDOW_FRAMES = WINDOW_SEGMENTS * SEGMENT_FRAMES
_EMBEDDED_FRAMES = 200
_LEAST_FRAMES = 25
_LEAST_SAMPLES = 300 * FRAME_SAMPLES
_HOP, _FIRST_CENTRE = 270, 495  # The segmentation network's frames, in samples.
_SPEAKERS_OF_CLASS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 0, 1], [0, 1, 1]], "f4")
# A window's say in a frame: little at its edges, where the network lacks context.
_TRUST = np.minimum(np.minimum(np.arange(WINDOW_FRAMES) + 1, np.arange(WINDOW_FRAMES, 0, -1)) / 150, 1).astype(
    np.float32
)

Network = Callable[[Floats], Floats]


class NeuralFrontEnd(FrontEnd):
    STATE = ("_samples", "_level", "_heard", "_votes", "_changes", "_sums")

    def __init__(self, segment: Network, embed: Network, dimensions: int) -> None:
        self._segment, self._embed = segment, embed
        self._samples: Floats = np.zeros(OVERHANG + WINDOW_FRAMES * FRAME_SAMPLES, np.float32)
        self._level = 1e-20
        self._heard = 0  # Segments, up to a whole window.
        # Weighted sums over the windows, each with its total weight in the last column.
        self._votes: Floats = np.zeros((WINDOW_FRAMES, 3), np.float32)
        self._changes: Floats = np.zeros((WINDOW_SEGMENTS, 2), np.float32)
        self._sums: Floats = np.zeros((WINDOW_SEGMENTS, dimensions + 1), np.float32)

    def push(self, block: Floats) -> Observation:
        self._advance(block)
        classes = self._classify()
        local = classes @ _SPEAKERS_OF_CLASS
        by_segment = local.reshape(WINDOW_SEGMENTS, SEGMENT_FRAMES, -1).mean(axis=1)
        overlap = classes[:, 4:].sum(axis=1)
        self._votes += _TRUST[:, None] * np.column_stack([1 - classes[:, 0], overlap, np.ones(WINDOW_FRAMES)])
        self._vote_on_changes(by_segment)
        for speaker in self._worth_embedding(by_segment):
            self._add_embedding(local[:, speaker], overlap, by_segment[:, speaker])

        speech, overlap = (self._votes[:, :2] / self._votes[:, 2:]).T
        change = self._changes[:, 0] / np.maximum(self._changes[:, 1], 1e-6)
        seconds = speech.reshape(WINDOW_SEGMENTS, -1).sum(axis=1, keepdims=True) / FRAMES_PER_SECOND
        return Observation(
            np.hstack([self._embeddings(change), np.ones_like(seconds)]) * seconds, speech, overlap, change
        )

    def _embeddings(self, change: Floats) -> Floats:
        """A segment that has none yet carries on the last one's, as far as its speaker is likely the same."""
        vectors = self._sums[:, :-1] / (np.linalg.norm(self._sums[:, :-1], axis=1, keepdims=True) + 1e-9)
        for segment in np.flatnonzero(self._sums[1:, -1] < 1e-6) + 1:
            vectors[segment] = vectors[segment - 1] * (1 - change[segment])
        return vectors

    def _advance(self, block: Floats) -> None:
        self._samples = np.concatenate([self._samples[len(block) :], block])
        self._level = max(float(block.std()), 0.995 * self._level, 1e-20)
        self._heard = min(self._heard + BLOCK_SEGMENTS, WINDOW_SEGMENTS)
        self._votes = shifted(self._votes, BLOCK_SEGMENTS * SEGMENT_FRAMES)
        self._changes, self._sums = shifted(self._changes, BLOCK_SEGMENTS), shifted(self._sums, BLOCK_SEGMENTS)

    def _classify(self) -> Floats:
        """The chance of each set of local speakers, on the engine's frames."""
        frames = self._heard * SEGMENT_FRAMES
        window = self._samples[-frames * FRAME_SAMPLES :]
        classes = np.zeros((WINDOW_FRAMES, len(_SPEAKERS_OF_CLASS)), np.float32)
        classes[:, 0] = 1
        if window.any():
            # In a very short window the network takes noise for speech, so a stream's start is mirrored.
            lead = max(0, _LEAST_SAMPLES - len(window))
            window = np.pad(window[DELAY:], (lead + DELAY, 0), "reflect") if lead else window
            found = self._segment((window - window.mean()) * (0.1 / self._level))
            centres = (np.arange(frames) + 0.5) * FRAME_SAMPLES + DELAY + lead
            classes[-frames:] = found.take(np.round((centres - _FIRST_CENTRE) / _HOP).astype(int), 0, mode="clip")
        return classes

    def _vote_on_changes(self, by_segment: Floats) -> None:
        amounts = by_segment.sum(axis=1)
        spoken = np.flatnonzero(amounts > 0.25)
        shares = by_segment[spoken] / amounts[spoken, None]
        changes = np.zeros(WINDOW_SEGMENTS, np.float32)
        changes[spoken[:1]] = 0.5  # The previous speaker is outside the window.
        changes[spoken[1:]] = 1 - np.vecdot(shares[1:], shares[:-1])
        trust = _TRUST[SEGMENT_FRAMES // 2 :: SEGMENT_FRAMES] * np.linspace(0, 1, WINDOW_SEGMENTS) ** 2
        self._changes += trust[:, None] * np.column_stack([changes, np.ones(WINDOW_SEGMENTS)])

    def _worth_embedding(self, by_segment: Floats) -> list[int]:
        """Embedding is the dearest step: done at once when a turn starts or ends, and each second inside one."""
        embedded = self._sums[:, -1] > 0.05
        waiting = SEGMENT_SECONDS * (~embedded @ by_segment)
        established = SEGMENT_SECONDS * (embedded @ by_segment) > 1.2
        carries_on = established & (by_segment[-2 * BLOCK_SEGMENTS :].mean(axis=0) > 0.6) & (by_segment[-1] > 0.5)
        return np.flatnonzero(waiting > np.where(carries_on, 0.7, 0.15)).tolist()

    def _add_embedding(self, activity: Floats, overlap: Floats, by_segment: Floats) -> None:
        alone = np.flatnonzero((activity > 0.5) & (overlap < 0.5))[-_EMBEDDED_FRAMES:]
        frames = alone if len(alone) >= _LEAST_FRAMES else np.flatnonzero(activity > 0.4)[-_EMBEDDED_FRAMES:]
        if len(frames) < _LEAST_FRAMES // 2:
            return
        features = log_filterbanks(self._samples[frames[0] * FRAME_SAMPLES :] / self._level)[frames - frames[0]]
        embedding = self._embed(features - features.mean(axis=0))
        weights = by_segment * max(len(alone), _LEAST_FRAMES) / FRAMES_PER_SECOND
        weights[: frames[0] // SEGMENT_FRAMES] = 0
        self._sums += np.outer(weights, np.append(embedding / (np.linalg.norm(embedding) + 1e-12), 1))


def shifted(rows: Floats, count: int) -> Floats:
    return np.concatenate([rows[count:], np.zeros_like(rows[:count])])
