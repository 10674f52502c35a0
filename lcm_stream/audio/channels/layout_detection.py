"""Tells from the audio which layout its channels have."""

import numpy as np

from lcm_stream.audio.channels.comparison import Comparison
from lcm_stream.audio.ranges import PARTS, Ranges
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_SECONDS
from lcm_stream.base.state import Stateful, schema

_PART_SECONDS = BLOCK_SECONDS / PARTS
_LOUD = 7.0  # Times the noise floor, and on top of it.
_DOMINANT = 8.0  # One microphone of an array is seldom this many times as loud as the next.
_STRAY_SHARE = 0.02  # Of the time that one channel has to itself. Another may seem to have this much, by chance.
_FAINTEST = 0.2  # Of the loudest part of a block.
_ACROSS_A_ROOM = 0.015  # Seconds. A later copy has come through a loudspeaker or a network.
_ACROSS_AN_ARRAY = 0.0035
_PURE = 0.8  # A peak of GCC-PHAT that two microphones in a room seldom reach.
_COPY = 0.998  # The correlation of channels that differ only by a codec's noise.
_CLEAR_MAJORITY = 0.7  # A share of the votes.
_FIRST_PROOF, _FULL_PROOF = 0.15, 2.0  # Seconds of sound that change the layout, at the start and later.


class LayoutDetector(Stateful):
    """Loud moments vote: for `mix` if the channels are copies, `separate` if one owns the sound, or else `array`.

    A sound that one channel may own only through its gain is lopsided. It counts for `array`, until another channel
    has had a turn.
    """

    STATE = schema(
        layout="layout", ranges="_ranges", owned="_owned", votes="_votes", doubt="_doubt", changes="_changes"
    )

    def __init__(self, channels: int) -> None:
        self.layout = "mix"
        self._ranges = Ranges(channels)
        self._owned = [0.0] * channels  # Seconds in which each was far the loudest.
        self._votes: dict[str, float] = {"mix": 0.0, "separate": 0.0, "array": 0.0, "lopsided": 0.0}  # Seconds.
        self._doubt = 0.0  # Seconds that speak against the layout, less what has spoken for it since.
        self._changes = 0

    @property
    def verdict(self) -> str:
        """The layout that suits all that was heard."""
        votes = self._tally()
        if votes["separate"] > 2 * votes["array"] + votes["mix"]:
            return "separate"
        return "array" if votes["array"] > votes["mix"] else "mix"

    @property
    def is_decided(self) -> bool:
        """Whether most of a good many votes are for `separate`, or for `array`."""
        votes = self._votes
        return max(votes["separate"], votes["array"]) > _FULL_PROOF + _CLEAR_MAJORITY * sum(votes.values())

    def push_mono(self, block: Floats) -> bool:
        """Take a block whose channels are the same, at next to no cost. Return False if it must be compared."""
        if self.layout == "mix":
            self._votes["mix"] += BLOCK_SECONDS / 2 * bool(block[0, ::50].any())
        return self.layout == "mix"

    def push(self, block: Floats, comparison: Comparison) -> None:
        votes, earlier = self._vote(block, comparison), self._tally()[self.layout]
        self._votes = {kind: seconds + self._votes.get(kind, 0.0) for kind, seconds in votes.items()}
        apart, together = votes["separate"], votes["array"] + votes["lopsided"]
        against = {
            "mix": apart + together - 2 * votes["mix"],
            "array": apart - 2 * (together + votes["mix"]),
            "separate": together + votes["mix"] - apart,
        }
        self._doubt = max(0.0, self._doubt + against[self.layout])
        # Each change costs some hindsight, so audio that is between two layouts must come to rest in one.
        if self._doubt >= min(_FIRST_PROOF + earlier / 2, _FULL_PROOF) * 2 ** max(self._changes - 1, 0):
            is_apart = self.layout == "array" or (self.layout == "mix" and apart > together)
            self.layout, self._doubt, self._changes = "separate" if is_apart else "array", 0.0, self._changes + 1

    def _tally(self) -> dict[str, float]:
        """Return each layout's votes so far, with the lopsided ones where they now belong."""
        layout = "separate" if self._takes_turns() else "array"
        return self._votes | {layout: self._votes[layout] + self._votes["lopsided"]}

    def _vote(self, block: Floats, comparison: Comparison) -> dict[str, float]:
        shared, louder, clearer = self._loud_seconds(comparison.levels)
        votes = {"mix": 0.0, "separate": 0.0, "array": 0.0, "lopsided": 0.0}
        if self._takes_turns():
            votes["separate"], louder, clearer = louder + clearer, 0.0, 0.0
        if not (shared or louder or clearer) or not comparison.likenesses:
            votes["separate"] += clearer
            return votes
        closest = max(comparison.likenesses, key=lambda likeness: likeness.peak)
        if closest.delay > _ACROSS_A_ROOM:
            votes["separate"] += shared
        elif shared:
            votes["mix" if not closest.delay and _are_copies(block) else "array"] = shared
        # Leakage through a wire is a pure copy. So is sound in a dead room, but that is delayed and no less clear.
        is_pure, is_often_lopsided = closest.peak >= _PURE, self._votes["lopsided"] > self._votes["array"]
        is_leak = closest.delay > _ACROSS_AN_ARRAY or (is_pure and not closest.delay and not is_often_lopsided)
        votes["separate" if is_leak else "lopsided"] += louder
        votes["separate" if is_leak or is_pure else "lopsided"] += clearer
        return votes

    def _loud_seconds(self, levels: Floats) -> tuple[float, float, float]:
        """Return the block's seconds that the channels share, that one has far louder, and that it has clearer too."""
        heard = self._ranges.push(levels).T.tolist()
        floors, peaks = self._ranges.floors.tolist(), self._ranges.peaks.tolist()
        shared = louder = clearer = 0.0
        loudest = max(map(max, heard))
        for sounds in heard:
            owner = sounds.index(max(sounds))
            stands_out = [sound > _LOUD * floor for sound, floor in zip(sounds, floors, strict=True)]
            # Echoes are as loud everywhere, so a sound's decay has no vote.
            if not any(stands_out) or sounds[owner] <= _FAINTEST * loudest:
                continue
            # Once everyone has spoken, each channel's peak tells its gain, which may hide whose microphone it is.
            if not (_dominates(owner, sounds, [1.0] * len(sounds)) or _dominates(owner, sounds, peaks)):
                shared += _PART_SECONDS
            elif stands_out[owner]:  # Or else it is that channel's own noise.
                self._owned[owner] += _PART_SECONDS
                if _dominates(owner, sounds, floors):
                    clearer += _PART_SECONDS
                else:
                    louder += _PART_SECONDS
        return shared, louder, clearer

    def _takes_turns(self) -> bool:
        """Return whether more than one channel has had the sound to itself, which no fault of gain explains."""
        second, first = sorted(self._owned)[-2:]
        return second > _FIRST_PROOF + _STRAY_SHARE * first


def _dominates(channel: int, sounds: list[float], scales: list[float]) -> bool:
    """Return whether one channel's sound is far above every other's, when each is divided by its scale."""
    scaled = [sound / (scale + 1e-30) for sound, scale in zip(sounds, scales, strict=True)]
    return scaled.pop(channel) > _DOMINANT * max(scaled)


def _are_copies(block: Floats) -> bool:
    slopes = np.diff(block).astype(np.float64)
    powers = np.vecdot(slopes, slopes)
    return bool((2 * np.abs(slopes[1:] @ slopes[0]) >= _COPY * (powers[1:] + powers[0])).all())
