"""What the order of the turns says about who is a person, apart from the voices."""

import numpy as np

from lcm_stream.base.arrays import Floats, Integers

_EVEN_CHANCE = 0.25  # A boundary with this prior chance of a change speaks neither for two people nor against.
_MURMUR, _LONG_TURN = 0.5, 4.0  # Of a turn, only the seconds of speech between these count.
_EVEN_TURNS, _AMPLE_TURNS = 1.5, 20.0  # Sums of such seconds.
_USUAL_TURN, _LONGEST_TURN = 5.0, 10.0


def boundary_odds(chances: Floats) -> Floats:
    """Return what a boundary with this prior chance of a change says for two speakers, as log odds."""
    return np.log(np.minimum(chances, 2 * _EVEN_CHANCE) * (1 / _EVEN_CHANCE))


class Turns:
    """The runs of segments that have one owner. `earlier` is each speaker's seconds from before the first segment."""

    def __init__(self, owners: Integers, seconds: Floats, earlier: Floats) -> None:
        changes = np.flatnonzero(owners[1:] != owners[:-1]) + 1
        self.around_changes = np.minimum(changes[:, None] + np.arange(-1, 2), len(owners) - 1)  # Three rows each.
        starts = np.concatenate([[0], changes])
        self._owners, self._seconds = owners[starts], np.add.reduceat(seconds, starts)
        self._earlier, self._size = np.maximum(earlier, 0), len(earlier)

    def boundaries(self, chances: Floats) -> tuple[Floats, Floats]:
        """Return the sum of `boundary_odds` where two speakers meet, and how often they do: (speaker, speaker) each.

        `chances` are those of a change of speaker in the rows of `around_changes`.
        """
        odds = boundary_odds(np.add.reduce(chances, axis=1))
        pairs, size = self._owners[:-1] * self._size + self._owners[1:], self._size
        sums, counts = (np.bincount(pairs, weights, size * size).reshape(size, size) for weights in (odds, None))
        return (sums + sums.T).astype(float), (counts + counts.T).astype(float)

    def handovers(self, least: float) -> Floats:
        """Return how often the floor passes between two speakers, whoever talks in between: (speaker, speaker).

        Only turns of over `least` seconds take the floor.
        """
        is_owner = np.eye(self._size, dtype=np.float32)[self._owners[self._seconds > least]]  # (turn, speaker)
        numbers = np.arange(1, len(is_owner) + 1)[:, None]
        latest = np.maximum.accumulate(is_owner * numbers)[:-1]  # Each speaker's, before each turn but the first.
        taken = is_owner[1:].T @ (latest > np.vecdot(latest, is_owner[1:])[:, None])
        return taken + taken.T + np.minimum.outer(self._earlier, self._earlier) * (1 / _USUAL_TURN)

    def arrivals(self) -> Floats:
        """Return the seconds of speech before each speaker's first turn, or 0 if that is before the first segment."""
        before = np.cumsum(self._seconds) - self._seconds + np.add.reduce(self._earlier)
        firsts, is_turn = np.full(self._size, before[-1]), self._seconds > _MURMUR
        np.minimum.at(firsts, self._owners[is_turn], before[is_turn])
        return firsts * (self._earlier < _MURMUR)

    def substance(self) -> Floats:
        """Return the log of how much each has said in turns that are longer than a murmur.

        Laughs and murmurs are alike, and unlike anyone's speech, but they never add up to a turn.
        """
        spoken = self._earlier + self._by_owner(np.minimum(np.maximum(self._seconds, _MURMUR), _LONG_TURN) - _MURMUR)
        return np.log(np.minimum(spoken, _AMPLE_TURNS) / _EVEN_TURNS + 0.1)

    def lengths(self) -> Floats:
        """Return the length of the turn that a second of each speaker's speech is in, on average."""
        sums = self._by_owner(self._seconds * np.minimum(self._seconds, _LONGEST_TURN)) + _USUAL_TURN * self._earlier
        return (sums + 0.3) / (self._by_owner(self._seconds) + self._earlier + 0.3)

    def _by_owner(self, values: Floats) -> Floats:
        return np.bincount(self._owners, values, self._size).astype(float)
