"""Finds the holes in a container's timestamps, so that silence can keep the times that a player shows."""

import math

from lcm_stream.base.limits import MAX_GAP

_JITTER = 0.1  # Seconds by which timestamps may stray from the count of samples.
_JITTER_AFTER_DAMAGE = 0.002
_BROADCAST_FORMATS = ("mpegts", "mpeg")
_LONGEST_BROADCAST_HOLE = 10.0  # Their clocks restart at each splice. FFmpeg's command draws the line here too.
_AVI_PADDING = 0.25  # AVI only counts chunks, and writers put in empty ones that stand for no time.


class HoleFinder:
    def __init__(self, format_name: str, start_time: float) -> None:
        self._longest = _LONGEST_BROADCAST_HOLE if format_name in _BROADCAST_FORMATS else MAX_GAP
        self._padding = _AVI_PADDING if format_name == "avi" else 0.0
        self._origin = start_time
        self._earlier_origin = -math.inf

    def before(self, timestamp: float, position: float, follows_damage: bool) -> float:
        """Return the seconds missing before a frame that would otherwise be heard at `position`."""
        origin = timestamp - position
        hole = origin - self._origin
        if abs(origin - self._earlier_origin) <= _JITTER < abs(hole):
            self._origin, self._earlier_origin = self._earlier_origin, -math.inf  # The jump was only a stray timestamp.
        elif not -_JITTER <= hole <= self._longest:
            self._origin, self._earlier_origin = origin, self._origin
        elif 0 < hole < self._padding:
            self._origin = origin
        elif hole > (_JITTER_AFTER_DAMAGE if follows_damage else _JITTER):
            return hole
        return 0.0
