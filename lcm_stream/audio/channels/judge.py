"""Tells from the audio which layout its channels have."""

import numpy as np

from lcm_stream.audio.channels.comparison import PARTS, Comparison
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_SECONDS
from lcm_stream.base.state import Stateful

_LOUD = 8.0  # Times the noise floor.
_FLOOR_RISE, _PEAK_FALL = 1.25, 0.995  # With each block.
_DOMINANT = 8.0  # One microphone of an array is seldom this many times as loud as the next.
_FAINTEST = 0.2  # Of the loudest part of a block.
_ACROSS_A_ROOM = 0.015  # Seconds. A later copy has come through a loudspeaker or a network.
_COPY = 0.998  # The correlation of channels that differ only by a codec's noise.
_FIRST_PROOF, _FULL_PROOF = 0.15, 2.0  # Seconds of sound that change the layout, at the start and later.


class LayoutJudge(Stateful):
    """Loud moments vote: for `mix` if the channels are copies, `separate` if one owns the sound, or else `array`."""

    STATE = ("layout", "_floors", "_peaks", "_votes", "_doubt", "_changes")

    def __init__(self, channels: int) -> None:
        self.layout = "mix"
        self._floors: Floats = np.zeros(channels, np.float32)
        self._peaks: Floats = np.zeros(channels, np.float32)
        self._votes = {"mix": 0.0, "separate": 0.0, "array": 0.0}  # Seconds.
        self._doubt = 0.0  # Seconds that speak against the layout, less what has spoken for it since.
        self._changes = 0

    @property
    def verdict(self) -> str:
        """The layout that suits all that was heard."""
        votes = self._votes
        if votes["separate"] > 2 * votes["array"] + votes["mix"]:
            return "separate"
        return "array" if votes["array"] > votes["mix"] else "mix"

    def push_mono(self, block: Floats) -> bool:
        """Take a block whose channels are the same, at next to no cost. Return False if it must be compared."""
        if self.layout == "mix":
            self._votes["mix"] += BLOCK_SECONDS / 2 * bool(block[0, ::50].any())
        return self.layout == "mix"

    def push(self, block: Floats, comparison: Comparison) -> None:
        votes, earlier = self._vote(block, comparison), self._votes[self.layout]
        self._votes = {layout: seconds + votes[layout] for layout, seconds in self._votes.items()}
        apart, together = votes["separate"], votes["array"]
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

    def _vote(self, block: Floats, comparison: Comparison) -> dict[str, float]:
        levels = comparison.levels
        least = levels.min(axis=1)
        self._floors = np.minimum(least, _FLOOR_RISE * self._floors + 0.01 * least) if any(self._floors) else least
        floors = self._floors[:, None]
        sounds, stands_out = np.maximum(levels - floors, 0), levels > _LOUD * floors
        self._peaks = np.maximum(_PEAK_FALL * self._peaks, sounds.max(axis=1))
        # Once everyone has spoken, each channel's peak tells its gain, which may hide whose microphone it is.
        levelled = sounds / (self._peaks[:, None] + 1e-30)
        second, first = np.sort([sounds, levelled], axis=1)[:, -2:].swapaxes(0, 1)  # Each is (raw or levelled, part).
        # Echoes are as loud everywhere, so a sound's decay has no vote.
        is_loud = stands_out.any(axis=0) & (first[0] > _FAINTEST * first[0].max())
        is_dominant = first > _DOMINANT * second
        is_owned = is_dominant[0] | (is_dominant[1] & (levelled.argmax(axis=0) == sounds.argmax(axis=0)))
        owned, shared = (BLOCK_SECONDS / PARTS * int((is_loud & flags).sum()) for flags in (is_owned, ~is_owned))
        votes = {"mix": 0.0, "separate": owned, "array": 0.0}
        if shared and comparison.likenesses:
            closest = max(comparison.likenesses, key=lambda likeness: likeness.peak)
            if closest.delay > _ACROSS_A_ROOM:
                votes["separate"] += shared
            else:
                votes["mix" if not closest.delay and _are_copies(block) else "array"] = shared
        return votes


def _are_copies(block: Floats) -> bool:
    slopes = np.diff(block).astype(np.float64)
    powers = np.vecdot(slopes, slopes)
    return bool((2 * np.abs(slopes[1:] @ slopes[0]) >= _COPY * (powers[1:] + powers[0])).all())
