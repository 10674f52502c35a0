"""Gives enrolled names to a stream's speakers."""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.state import Stateful
from lcm_stream.engine.voices.folder import Voice
from lcm_stream.lcm.model import Model
from lcm_stream.lcm.plda import mean_vectors

_LEAST_SECONDS = 2.0
_HOLD = 0.04  # A name stays until its similarity falls this far below what earned it.


def similarity(first: Floats, second: Floats, model: Model) -> Floats:
    """The cosine between every two rows of statistics, allowing for the noise that short speech adds."""
    scaled = []
    for statistics in (first, second):
        vectors = mean_vectors(statistics)
        noise = model.tuning.plda.within / (statistics[:, -1] + 1) / (np.vecdot(vectors, vectors) + 1e-12)
        voices = vectors @ model.voice_space
        scaled.append(voices / np.sqrt(np.vecdot(voices, voices) * np.maximum(1 - noise, 0.6) + 1e-12)[:, None])
    return scaled[0] @ scaled[1].T


class Names(Stateful):
    """Keyed by speaker. It holds its own copy of the voices, so that a restored stream goes on as it would have."""

    STATE = ("_takes", "_owners", "given", "matched")

    def __init__(self, voices: list[Voice], model: Model) -> None:
        self._model = model
        self._takes: Floats = np.vstack([np.zeros((0, model.width), np.float32), *(voice.takes for voice in voices)])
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
        scores = similarity(totals, self._takes, self._model)
        scores += _HOLD * np.array([[self.matched.get(s) == owner for owner in self._owners] for s in speakers])
        scores[totals[:, -1] < _LEAST_SECONDS] = -1
        rows, takes = np.nonzero(scores > self._model.tuning.naming)
        self.matched = {}
        for index in np.argsort(-scores[rows, takes], kind="stable"):
            speaker, name = speakers[rows[index]], self._owners[takes[index]]
            if speaker not in self.matched and name not in self.matched.values():
                self.matched[speaker] = name
