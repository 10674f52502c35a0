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
