"""Segmentation finds up to three local speakers in the last seconds, and each one's own frames are embedded."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from lcm_stream.audio.blocks import DELAY
from lcm_stream.base.arrays import Flags, Floats, Integers
from lcm_stream.base.clock import BLOCK_SEGMENTS, FRAME_SAMPLES, SEGMENT_FRAMES, SEGMENT_SECONDS, to_segments
from lcm_stream.base.state import Stateful, schema
from lcm_stream.models.features.spectrum import OVERHANG, WINDOW_SAMPLES
from lcm_stream.models.neural.filterbank import log_filterbanks

_LEAST_FRAMES = 25
_MIRRORED_FRAMES = 300  # In a shorter window, segmentation takes noise for speech, so a stream's start is mirrored.
_CONTEXT = to_segments(1.5)  # Segmentation hears so much again, before what is new.
_HOP, _FIRST_CENTRE = 270, 495  # The segmentation network's frames, in samples.
_SPEAKERS_OF_CLASS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 0, 1], [0, 1, 1]], "f4")
_EDGE_FRAMES = 150  # So near a window's edge, the network lacks context, and has less of a say.
_LEAST_WAITING = 0.35  # Seconds of a speaker's speech that are worth embedding.
_SETTLED_WEIGHT = 0.2  # A segment whose embeddings weigh less, as at a window's edge, is embedded again.
_LONG_PAUSE = 50  # Frames. A longer one is no better a place to end a stretch.
_LEEWAY, _UNEVENNESS = 0.7, 25.0  # The share by which a stretch's length may stray, and the cost of its square.
QUIET = 0.25  # Of the loudest speech's amplitude.
_SYLLABLE, _PHRASE, _PHRASE_SHARE = 15, 101, 0.3  # Frames, and how many of a quiet phrase's are certainly speech.
_CERTAINTY = 24  # The power of a detector's chances, since it is seldom certain of talk in the background.

Network = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Reach:
    window: int  # The most segments that segmentation hears at once,
    least: int  # and the fewest.
    # Frames that the embedder hears at once. Segmentation often takes two like voices for one, so longer is not better.
    stretch: int


class Listener(Stateful):
    """Keeps the last window of audio, and what the networks have made of it whenever they were run."""

    STATE = schema(samples="_samples", level="_level", heard="_heard", votes="_votes", changes="_changes", sums="_sums")

    def __init__(self, segment: Network, embed: Network, dimensions: int, reach: Reach, quiet: float) -> None:
        self._segment, self._embed, self._reach, self._quiet = segment, embed, reach, quiet
        frames = reach.window * SEGMENT_FRAMES
        self._samples: Floats = np.zeros(OVERHANG + frames * FRAME_SAMPLES, np.float32)
        self._level = 1e-20
        self._heard = 0  # Segments, up to a whole window.
        # Weighted sums over the windows, each with its total weight in the last column.
        self._votes: Floats = np.zeros((frames, 3), np.float32)
        self._changes: Floats = np.zeros((reach.window, 2), np.float32)
        self._sums: Floats = np.zeros((reach.window, dimensions + 1), np.float32)

    @property
    def votes(self) -> Floats:
        """For each frame, the weighted sums of its chances of speech and of overlap, and their weight: (frame, 3)."""
        return self._votes

    def changes(self, rows: int) -> Floats:
        """Return the chance of each of the last segments that its speaker is not the previous one."""
        return self._changes[-rows:, 0] / np.maximum(self._changes[-rows:, 1], 1e-6)

    def embeddings(self, rows: int) -> Floats:
        """Return a unit vector for each of the last segments, or zeros if it has not been embedded."""
        vectors = self._sums[-rows:, :-1]
        return vectors / np.sqrt(np.vecdot(vectors, vectors) + 1e-18)[:, None]

    def advance(self, block: Floats) -> None:
        shift(self._samples, len(block))
        self._samples[-len(block) :] = block
        centred = block - np.add.reduce(block) / len(block)
        self._level = max(math.sqrt(centred.dot(centred) / len(block)), 0.995 * self._level, 1e-20)
        self._heard = min(self._heard + BLOCK_SEGMENTS, self._reach.window)
        shift(self._votes, BLOCK_SEGMENTS * SEGMENT_FRAMES)
        shift(self._changes, BLOCK_SEGMENTS)
        shift(self._sums, BLOCK_SEGMENTS)

    def listen(self, detected: Floats) -> None:
        """Run the networks on what is new, and on a little before it. `detected` is another detector's speech."""
        unheard = self._votes[::SEGMENT_FRAMES, 2].tolist().count(0)
        segments = min(max(unheard + _CONTEXT, self._reach.least), self._heard)
        # A stream's start is no edge, since there is nothing before it to lack.
        say = _say(len(self._votes), len(self._votes) if segments == self._heard else segments * SEGMENT_FRAMES)
        classes = self._classify(segments * SEGMENT_FRAMES)
        # Beside someone loud, segmentation takes a quiet voice for background. That is a local speaker of its own.
        missed = classes[:, 0] * detected * self._in_quiet_phrase(detected**_CERTAINTY * classes[:, 0]) * (say > 0)
        local = np.column_stack([classes @ _SPEAKERS_OF_CLASS, missed])
        by_segment = local.reshape(-1, SEGMENT_FRAMES, local.shape[1]).mean(axis=1)
        overlap = classes[:, 4:].sum(axis=1)
        self._votes += say[:, None] * np.column_stack([1 - classes[:, 0] + missed, overlap, np.ones(len(overlap))])
        segments_say = say[SEGMENT_FRAMES // 2 :: SEGMENT_FRAMES]
        self._vote_on_changes(by_segment, segments_say)
        for speaker in range(local.shape[1]):
            self._embed_speaker(local[:, speaker], overlap, by_segment[:, speaker], segments_say)

    def _in_quiet_phrase(self, unexplained: Floats) -> Flags:
        """Return which frames are well below the loudest speech, and amid much speech that is `unexplained`."""
        frames = self._samples[OVERHANG:].reshape(-1, FRAME_SAMPLES)
        is_quiet = _smoothed(frames.var(axis=1), _SYLLABLE) < (self._quiet * self._level) ** 2
        is_centre = _smoothed(unexplained * is_quiet, _PHRASE) > _PHRASE_SHARE
        return is_quiet & (_smoothed(is_centre.astype(np.float32), _PHRASE) > 0)

    def _classify(self, frames: int) -> Floats:
        """Return each frame's chance of each set of local speakers. Only the last `frames` are heard."""
        window = self._samples[-frames * FRAME_SAMPLES :]
        classes = np.zeros((len(self._votes), len(_SPEAKERS_OF_CLASS)), np.float32)
        classes[:, 0] = 1
        if window.any():
            lead = max(0, _MIRRORED_FRAMES - frames) * FRAME_SAMPLES
            window = np.pad(window[DELAY:], (lead + DELAY, 0), "reflect") if lead else window
            found = self._segment((window - window.mean()) * (0.1 / self._level))
            centres = (np.arange(frames) + 0.5) * FRAME_SAMPLES + DELAY + lead
            classes[-frames:] = found.take(np.round((centres - _FIRST_CENTRE) / _HOP).astype(int), 0, mode="clip")
        return classes

    def _vote_on_changes(self, by_segment: Floats, say: Floats) -> None:
        amounts = by_segment.sum(axis=1)
        spoken = np.flatnonzero(amounts > 0.25)
        shares = by_segment[spoken] / amounts[spoken, None]
        changes = np.zeros(len(amounts), np.float32)
        changes[spoken[:1]] = 0.5  # The previous speaker is outside the window.
        changes[spoken[1:]] = 1 - np.vecdot(shares[1:], shares[:-1])
        say = say * (np.arange(len(say)) / (len(say) - 1)) ** 2
        self._changes += say[:, None] * np.column_stack([changes, np.ones(len(amounts))])

    def _embed_speaker(self, activity: Floats, overlap: Floats, by_segment: Floats, say: Floats) -> None:
        """Embed a local speaker's speech that is waiting."""
        waiting = SEGMENT_SECONDS * by_segment * (self._sums[:, -1] < _SETTLED_WEIGHT)
        alone = np.flatnonzero((activity > 0.5) & (overlap < 0.5))
        own = alone if len(alone) >= _LEAST_FRAMES else np.flatnonzero(activity > 0.4)
        if waiting.sum() <= _LEAST_WAITING or len(own) < _LEAST_FRAMES // 2:
            return
        length, first = self._reach.stretch, int((waiting > 0.3 * waiting.max()).argmax())
        unheard = int((own >= first * SEGMENT_FRAMES).sum())
        # A short stretch is not filled up with earlier speech, which segmentation may have given to the wrong speaker.
        parts = stretches(own[-max(unheard, _LEAST_FRAMES) :], length)
        starts = [part[0] // SEGMENT_FRAMES for part in parts]
        say = say * by_segment
        for frames, start, end in zip(parts, [min(first, starts[0]), *starts[1:]], [*starts[1:], None], strict=True):
            if waiting[start:end].sum() > _LEAST_WAITING / 2:
                weight = max(len(frames) * (own is alone), _LEAST_FRAMES) / length
                self._sums[start:end] += np.outer(weight * say[start:end], np.append(self._embedding(frames), 1))

    def _embedding(self, frames: Integers) -> Floats:
        samples = self._samples[frames[0] * FRAME_SAMPLES : frames[-1] * FRAME_SAMPLES + WINDOW_SAMPLES]
        features = log_filterbanks(samples / self._level, frames - frames[0])
        embedding = self._embed(features - features.mean(axis=0))
        return embedding / (np.linalg.norm(embedding) + 1e-12)


def _smoothed(values: Floats, frames: int) -> Floats:
    return np.convolve(values, np.full(frames, 1 / frames, np.float32), "same")


@cache
def _say(frames: int, heard: int) -> Floats:
    """Return a run's say in each of the frames, of which it has `heard` the last so many."""
    to_the_end = np.arange(frames, 0, -1)
    return np.clip(np.minimum(to_the_end, heard + 1 - to_the_end) / _EDGE_FRAMES, 0, 1).astype(np.float32)


def stretches(frames: Integers, length: int) -> list[Integers]:
    """Cut a speaker's frames into stretches of about this length, at pauses if there are any.

    Where segmentation has taken two people for one, that is where they most likely change.
    """
    parts = []
    while (count := round(len(frames) / length)) > 1:
        even = len(frames) / count
        cuts = np.arange(int(even * (1 - _LEEWAY)), int(even * (1 + _LEEWAY)))
        pauses = np.minimum(frames[cuts] - frames[cuts - 1], _LONG_PAUSE)
        cut = cuts[(pauses - _UNEVENNESS * (cuts / even - 1) ** 2).argmax()]
        parts.append(frames[:cut])
        frames = frames[cut:]
    return [*parts, frames]


def shift(rows: Floats, count: int) -> None:
    """Drop the first rows in place, and put zeros at the end."""
    flat, size = np.frombuffer(rows, rows.dtype), rows.size // len(rows) * count
    flat[:-size], flat[-size:] = flat[size:], 0  # Only with one axis does NumPy move them without a spare copy.
