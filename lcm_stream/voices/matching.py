"""Gives enrolled names to a stream's speakers."""

import numpy as np

from lcm_stream.arrays import Floats
from lcm_stream.lcm.plda import mean_vectors
from lcm_stream.lcm.tuning import Tuning
from lcm_stream.state import Stateful
from lcm_stream.voices.folder import Voice

_LEAST_SECONDS = 2.0
_HOLD = 0.04  # A name stays until its similarity falls this far below what earned it.


def similarity(first: Floats, second: Floats, tuning: Tuning) -> Floats:
    """The cosine between every two rows of statistics, allowing for the noise that short speech adds to length."""
    scaled = []
    for statistics in (first, second):
        vectors = mean_vectors(statistics)
        squared = np.vecdot(vectors, vectors)
        noise = tuning.plda.within / (statistics[:, -1] + 1)
        scaled.append(vectors / np.sqrt(np.maximum(squared - noise, 0.6 * squared) + 1e-12)[:, None])
    return scaled[0] @ scaled[1].T


class Names(Stateful):
    """Keyed by speaker. It holds its own copy of the voices, so that a restored stream goes on as it would have."""

    STATE = ("_takes", "_owners", "given", "matched")

    def __init__(self, voices: list[Voice], width: int, tuning: Tuning) -> None:
        self._tuning = tuning
        self._takes: Floats = np.vstack([np.zeros((0, width), np.float32), *(voice.takes for voice in voices)])
        self._owners = [voice.name for voice in voices for _ in voice.takes]
        self.given: dict[str, str | None] = {}  # By a user, who has the last word.
        self.matched: dict[str, str] = {}

    @property
    def has_voices(self) -> bool:
        return bool(self._owners)

    def of(self, speaker: str) -> str | None:
        return self.given.get(speaker, self.matched.get(speaker))

    def match(self, speakers: list[str], totals: Floats) -> None:
        """A name goes to the one speaker who is most like its voice."""
        scores = similarity(totals, self._takes, self._tuning)
        scores += _HOLD * np.array([[self.matched.get(s) == owner for owner in self._owners] for s in speakers])
        scores[totals[:, -1] < _LEAST_SECONDS] = -1
        rows, takes = np.nonzero(scores > self._tuning.naming)
        self.matched = {}
        for index in np.argsort(-scores[rows, takes], kind="stable"):
            speaker, name = speakers[rows[index]], self._owners[takes[index]]
            if speaker not in self.matched and name not in self.matched.values():
                self.matched[speaker] = name
