"""Silences a channel while it holds only what has leaked or echoed from another.

A path is a delay, which GCC-PHAT finds, and a gain in each band. Only powers are predicted, so a loudspeaker that
distorts, a codec or a drifting clock does little harm. A channel into which no path leads passes untouched.
"""

from functools import cache
from typing import Any

import numpy as np

from lcm_stream.audio.channels.comparison import BANDS, LONGEST_DELAY, Comparison
from lcm_stream.audio.ranges import PARTS
from lcm_stream.base.arrays import Flags, Floats
from lcm_stream.base.clock import BLOCK_FRAMES, FRAME_SAMPLES, FRAMES_PER_SECOND, to_frames
from lcm_stream.base.state import Stateful, schema

_MEMORY = to_frames(LONGEST_DELAY + 0.66)  # Frames of each channel that can still be heard in another.
_TAIL, _DECAY = 0.5, 0.88  # A room gives back this share of a frame's power, less by this factor with every frame.
_ABOVE_NOISE = 6.0  # Times the noise floor is a sound.
_FLOOR_RISE = 1.25  # With each block.
_SIMULTANEOUS = 0.001  # Seconds. With less delay, only the level tells which channel is the source.
_LOUD_FRAMES, _RANK = 16, 11  # A gain is an upper quantile of the ratios in the frames where the source is loudest.
_MARGIN = 6.0  # Times the predicted power is still taken for leakage.
_SMOOTHING, _HANGOVER = 5, 4  # Frames.
_PART_MEANS = np.eye(PARTS, dtype=np.float32).repeat(BLOCK_FRAMES // PARTS, axis=1) * (PARTS / BLOCK_FRAMES)
_FADES = np.linspace([1, 0], [0, 1], FRAME_SAMPLES, dtype=np.float32).T  # Out of one frame's gain, into the next's.
# From frames to their sums over _SMOOTHING; and from those to the block's frames that each of them keeps open.
_FRAMES = np.arange(1 - _SMOOTHING - _HANGOVER, BLOCK_FRAMES)
_AGES = _FRAMES - _FRAMES[:, None]
_SUMMING = ((_AGES >= 0) & (_AGES < _SMOOTHING))[:, _SMOOTHING - 1 :].astype(np.float32)
_HOLDING = ((_AGES >= -_SMOOTHING) & (_AGES <= _HANGOVER))[_SMOOTHING - 1 :, -BLOCK_FRAMES:].astype(np.float32)
_NOTHING = 1e-30


class LeakGate(Stateful):
    STATE = schema(
        past="_past", paths="_paths", floors="_floors", sounds="_sounds", was_open="_was_open", explained="_explained"
    )

    def __init__(self, channels: int) -> None:
        self._past: Floats = np.zeros((channels, _MEMORY, BANDS), np.float32)
        # Each has a `source` and a `target` channel, a `delay` in frames and `gains`; and, to judge a block's
        # evidence by, its usual GCC-PHAT `peak` and the source's usual `strength` in each band.
        self._paths: list[dict[str, Any]] = []
        self._floors: Floats = np.zeros((channels, 1, BANDS), np.float32)
        self._sounds: Floats = np.zeros((2, channels, _SMOOTHING + _HANGOVER - 1), np.float32)  # Own, and leaked.
        self._was_open = [True] * channels
        self._explained: int | None = None  # The last block's loudest channel, if only known paths were heard.

    def push(self, block: Floats, comparison: Comparison) -> Floats:
        """Return the block, (channel, sample), with each sound left only in the channel that it came from."""
        powers = np.concatenate([self._past, comparison.powers], axis=1)
        self._past = powers[:, BLOCK_FRAMES:]
        self._follow_noise(comparison.powers)
        # While one person goes on talking over known paths, it is enough to measure those in every other block.
        is_measured, self._explained = comparison.loudest != self._explained, None
        peaks = self._follow_paths(comparison) if is_measured else {}
        if not self._paths:
            return block
        predicted = np.zeros_like(comparison.powers)
        for path in self._paths:
            source, target = path["source"], path["target"]
            sent = powers[source]
            if self._path(target, source):  # What came from the target does not go back to it.
                sent = sent * _outweighs(source, target, powers)
            arriving = _spread(path["delay"]) @ sent
            if is_measured:
                _learn(path, arriving, comparison.powers[target], peaks.get((source, target), 0))
            predicted[target] += path["gains"] * arriving
        return self._gated(block, self._is_own(comparison.powers, predicted))

    def _follow_noise(self, powers: Floats) -> None:
        least = np.minimum.reduce(_PART_MEANS @ powers, axis=1, keepdims=True)
        self._floors = np.where(self._floors > 0, np.minimum(least, _FLOOR_RISE * self._floors), least)

    def _path(self, source: int, target: int) -> dict[str, Any] | None:
        return next((path for path in self._paths if (path["source"], path["target"]) == (source, target)), None)

    def _follow_paths(self, comparison: Comparison) -> dict[tuple[int, int], float]:
        """Note the paths that are heard in this block, and return each one's peak."""
        peaks, known = {}, len(self._paths)
        for earlier, later, delay, peak in comparison.likenesses:
            pairs = [(earlier, later)]
            if delay < _SIMULTANEOUS:
                levels = np.add.reduce(comparison.powers, axis=2)
                both = (earlier, later), (later, earlier)
                pairs = [(a, b) for a, b in both if levels[a] @ _outweighs(a, b, levels) > 0.03 * levels[b].sum()]
            for source, target in pairs:
                if np.add.reduce(self._past[source], axis=1).max() <= _ABOVE_NOISE * self._floors[source].sum():
                    continue  # A chance peak would have its mere noise explain whatever the target says.
                if (path := self._path(source, target)) is None:
                    path = {"source": source, "target": target, "gains": np.zeros(BANDS, np.float32)}
                    path |= {"peak": 0.0, "strength": 0.0}
                    self._paths.append(path)
                path["peak"] = max(peak, 0.95 * path["peak"])
                if peak >= 0.5 * path["peak"]:  # A lower one may be chance, or have someone talking over it.
                    path["delay"], peaks[source, target] = round(delay * FRAMES_PER_SECOND), peak
        if peaks and len(self._paths) == known:
            self._explained = comparison.loudest
        return peaks

    def _is_own(self, powers: Floats, predicted: Floats) -> Flags:
        """Return which frames, (channel, frame), hold a sound of the channel's own."""
        amplitudes, leakage = np.sqrt(powers), _MARGIN * predicted
        is_own = powers > leakage + _ABOVE_NOISE * self._floors
        latest = np.vecdot(amplitudes, np.array([is_own, ~is_own & (leakage > self._floors)], np.float32))
        sounds = np.concatenate([self._sounds, latest], axis=2)
        self._sounds = sounds[:, :, BLOCK_FRAMES:]
        own, leaked = sounds @ _SUMMING
        return ((own > leaked + _NOTHING) @ _HOLDING > 0) | (latest[1] == 0)

    def _gated(self, block: Floats, is_open: Flags) -> Floats:
        gated = np.zeros_like(block)
        for channel, frames in enumerate(is_open.tolist()):
            gains, self._was_open[channel] = [self._was_open[channel], *frames], frames[-1]
            if all(gains):
                gated[channel] = block[channel]
            elif any(gains):
                gated[channel] = block[channel] * (np.array([gains[:-1], frames], np.float32).T @ _FADES).ravel()
        return gated


def _outweighs(channel: int, other: int, powers: Floats) -> Flags:
    """Return where one channel is louder than another. What is about as loud in both belongs to the first."""
    return powers[channel] >= powers[other] * (0.8 if channel < other else 1.25)


def _learn(path: dict[str, Any], arriving: Floats, heard: Floats, peak: float) -> None:
    """Move a path's gains toward what a block shows. They can always fall, but rise only while the path is heard."""
    loud = arriving.argpartition(-_LOUD_FRAMES, axis=0)[-_LOUD_FRAMES:], np.arange(BANDS)
    sent = arriving[loud]
    measured = np.sort((heard[loud] + _NOTHING) / (sent + 1e-6 * heard[loud] + _NOTHING), axis=0)[_RANK]
    strength = np.add.reduce(sent)
    path["strength"] = np.maximum(strength, 0.9 * path["strength"])
    reliability = np.sqrt(strength / (path["strength"] + _NOTHING))
    gains = path["gains"]
    if peak:
        # An echo that has just begun, or been turned up, is believed at once.
        gains = np.where(reliability > 0.1, np.maximum(gains, measured / 2), gains)
    rate = 0.3 * reliability * ((measured < gains) | bool(peak))
    path["gains"] = gains ** (1 - rate) * measured**rate


@cache
def _spread(delay: int) -> Floats:
    """Return how much of each of a source's frames arrives in each frame of a block, (frame, source's frame)."""
    ages = np.arange(BLOCK_FRAMES)[:, None] + _MEMORY - delay - np.arange(_MEMORY + BLOCK_FRAMES)
    tail = np.where(ages > 0, _TAIL * _DECAY ** np.abs(ages), 0)
    return (tail + (ages == 0) + 0.3 * (np.abs(ages) == 1)).astype(np.float32)
