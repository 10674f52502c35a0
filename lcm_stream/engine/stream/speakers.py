"""Who is in the stream: the columns of Q, and the labels that go with them."""

import numpy as np

from lcm_stream.base.arrays import Floats, Integers
from lcm_stream.base.state import Stateful, schema

_PINNED = 1 << 32  # Frames.
_STRAYED = 1.0  # Seconds.


class Speakers(Stateful):
    """A speaker is a candidate unless confirmed. Labels are numbers; only one with final turns is kept for good."""

    STATE = schema(
        q="q",
        settled="settled",
        labels="labels",
        confirmed="confirmed",
        likely="likely",
        published="published",
        told="told",
        merges="merges",
    )

    def __init__(self, width: int) -> None:
        self.q: Floats = np.zeros((0, 0), np.float32)  # A row for each of the context's.
        self.settled: Floats = np.zeros((0, width), np.float32)  # Statistics of the segments that it has let go.
        self.labels: list[int] = []
        self.confirmed: list[bool] = []
        self.likely: list[bool] = []  # Whether a candidate is near enough to that for a provisional label.
        self.published: list[int] = []  # Frames of final labels.
        self.told: Integers = np.zeros(0, int)  # For each row that is final, the column whose label it got, or -1.
        self.merges: list[list[int]] = []  # A label that was given up, and the one that took it over.

    def __len__(self) -> int:
        return len(self.labels)

    def add(self, start: int, share: Floats) -> None:
        """Add a candidate, who takes this much of each segment from row `start` on."""
        self.q = np.concatenate([self.q, np.zeros((len(self.q), 1), np.float32)], axis=1)
        self.q[start:] *= 1 - share[:, None]
        self.q[start:, -1] = share
        self._enlist()

    def split(self, column: int, start: int, leaving: Floats) -> None:
        self.q = self.q_after_split(column, start, leaving)
        self._enlist()

    def q_after_split(self, column: int, start: int, leaving: Floats) -> Floats:
        q = np.concatenate([self.q, np.zeros((len(self.q), 1), np.float32)], axis=1)
        q[start:, column] -= leaving
        q[start:, -1] = leaving
        return q

    def merge(self, first: int, second: int, retire: bool) -> None:
        """Make two speakers one.

        The label that users have seen more of stays. Unless it is retired, the other is free for a newcomer.
        """
        gone, kept = sorted((first, second), key=lambda c: (self.confirmed[c], self.published[c], -self.labels[c]))
        if self.published[gone] and retire:
            self.merges.append([self.labels[gone], self.labels[kept]])
        self.q[:, kept] += self.q[:, gone]
        self.settled[kept] += self.settled[gone]
        self.published[kept] += self.published[gone]
        self.told[self.told == gone] = kept
        self.told -= self.told > gone
        self.q, self.settled = np.delete(self.q, gone, axis=1), np.delete(self.settled, gone, axis=0)
        del self.labels[gone], self.confirmed[gone], self.likely[gone], self.published[gone]

    def follow_labels(self, seconds: Floats) -> bool:
        """Give a label back to the voice that has most of its final speech, and return whether any had strayed.

        `seconds` is the speech in each row. A voice strays from its column when the column held two people at first.
        """
        final, own = len(self.told), np.arange(len(self))
        heard = self.q[:final].T @ ((self.told[:, None] == own) * seconds[:final, None])  # (voice, label)
        heard[own, own] += self.settled[:, -1] + np.array(self.published) // _PINNED * _PINNED
        gains = heard - heard.diagonal()
        first, second = divmod(int((gains + gains.T).argmax()), len(self))
        if gains[first, second] + gains[second, first] < _STRAYED:
            return False
        self.q[:, [first, second]] = self.q[:, [second, first]]
        self.settled[[first, second]] = self.settled[[second, first]]
        return True

    def pin(self, column: int) -> None:
        """Make a label outlast any other in a merge, since a user has named its speaker."""
        self.confirmed[column] = True
        self.published[column] += _PINNED

    def is_pinned(self, column: int) -> bool:
        return self.published[column] >= _PINNED

    def renumber(self, shown: list[int]) -> None:
        """Give the lowest labels without final turns to people, and then to the candidates who are `shown`.

        Or a candidate whom users never see would leave a gap in the numbers.
        """
        columns = [column for column, frames in enumerate(self.published) if not frames]
        columns.sort(key=lambda column: (not self.confirmed[column], column not in shown, self.labels[column]))
        for column, label in zip(columns, sorted(self.labels[column] for column in columns), strict=True):
            self.labels[column] = label

    def current(self, label: int) -> int:
        for gone, kept in self.merges:
            label = kept if label == gone else label
        return label

    def _enlist(self) -> None:
        taken = {*self.labels, *(gone for gone, _ in self.merges)}
        self.labels.append(min(set(range(1, len(taken) + 2)) - taken))
        self.confirmed.append(not self.confirmed)
        self.likely.append(False)
        self.published.append(0)
        self.settled = np.concatenate([self.settled, np.zeros((1, self.settled.shape[1]), np.float32)])
