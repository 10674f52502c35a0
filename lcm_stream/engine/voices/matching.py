"""Gives enrolled names to a stream's speakers."""

from typing import Any

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.state import Stateful, schema
from lcm_stream.engine.voices.folder import Voice, space_of
from lcm_stream.errors import warn
from lcm_stream.models.interface.model import Model
from lcm_stream.models.interface.voice_space import PreparedTakes, VoiceSpace

_LEAST_SECONDS = 2.0
_HOLD = 0.04  # A name stays until its similarity falls this far below what earned it.
_SHORT_SPEECH = 0.3  # Over the seconds that a speaker has spoken, this is added to the threshold.
# The threshold rises by this share of how much more like a take the recording's other speakers are than strangers
# usually are. People who share a language and a recorder are all like it.
_ADAPTATION, _USUAL_SIMILARITY, _USUAL_WORTH = 0.6, 0.34, 0.3
_NEAR_MISS = 0.1
_WHOLE_SPEAKER = 10.0  # Seconds of speech.


def discounted(similarities: Floats, seconds: Floats) -> Floats:
    """Return similarities, (speaker, take), less what the other speakers share of them, and less for short speech."""
    weights = np.minimum(seconds / _WHOLE_SPEAKER, 1) * (1 - np.eye(len(seconds)))  # (speaker, other)
    excess = weights @ (similarities - _USUAL_SIMILARITY) / (np.add.reduce(weights, axis=1)[:, None] + _USUAL_WORTH)
    shortness = _SHORT_SPEECH / np.maximum(seconds[:, None], _LEAST_SECONDS)
    return similarities - _ADAPTATION * np.maximum(excess, 0) - shortness


class Names(Stateful):
    """Keyed by speaker. It holds its own copy of the voices, so that a restored stream goes on as it would have."""

    STATE = schema(takes="_takes", spaces="_spaces", owners="_owners", given="given", matched="matched")

    def __init__(self, voices: list[Voice], model: Model) -> None:
        self._model = model
        self._takes = [take for voice in voices for take in voice.takes]
        self._spaces = [space_of(voice, model) for voice in voices for _ in voice.takes]
        self._owners = [voice.name for voice in voices for _ in voice.takes]
        self.given: dict[str, str | None] = {}  # By a user, who has the last word.
        self.matched: dict[str, str] = {}
        self._prepare()

    def set_state(self, state: dict[str, Any]) -> None:
        super().set_state(state)
        self._prepare()

    @property
    def has_voices(self) -> bool:
        return bool(self._owners)

    def of(self, speaker: str) -> str | None:
        return self.given.get(speaker, self.matched.get(speaker))

    def match(self, speakers: list[str], totals: Floats) -> None:
        """Give each name to the one speaker who is most like its voice, if they are like enough."""
        margins = self._margins(totals)
        margins += _HOLD * np.array([[self.matched.get(s) == owner for owner in self._owners] for s in speakers])
        margins[totals[:, -1] < _LEAST_SECONDS] = -1
        rows, takes = np.nonzero(margins > 0)
        self.matched = {}
        for index in np.argsort(-margins[rows, takes], kind="stable"):
            speaker, name = speakers[rows[index]], self._owners[takes[index]]
            if speaker not in self.matched and name not in self.matched.values():
                self.matched[speaker] = name

    def warn_of_near_misses(self, speakers: list[str], totals: Floats) -> None:
        """Say who nearly got a name that nobody has, since it would seem that the voice had not been read."""
        margins, used = self._margins(totals), set(map(self.of, speakers))
        margins[[self.of(speaker) is not None for speaker in speakers]] = -1
        for name, row, margin in zip(self._owners, margins.argmax(axis=0), margins.max(axis=0), strict=True):
            if name not in used and margin > -_NEAR_MISS:
                used.add(name)
                advice = f"if that is {name}, enroll them again from audio that was recorded like this"
                warn(f"{speakers[row]} sounds like {name}, but not enough to be named; {advice}")

    def _margins(self, totals: Floats) -> Floats:
        """Return how far each speaker's similarity to each take is above the threshold, (speaker, take)."""
        margins = np.zeros((len(totals), len(self._takes)))
        for space, own, takes in self._prepared:
            similarities = space.prepared(space.take(totals)).similarity(takes)
            margins[:, own] = discounted(similarities, totals[:, -1]) - space.threshold
        return margins

    def _prepare(self) -> None:
        """Ready the takes of each voice space once, since they are compared at every block."""
        self._prepared: list[tuple[VoiceSpace, list[int], PreparedTakes]] = []
        for number, space in enumerate(self._model.voice_spaces):
            if own := [index for index, kind in enumerate(self._spaces) if kind == number]:
                takes = space.fitted(np.array([self._takes[index] for index in own]))
                self._prepared.append((space, own, space.prepared(takes)))
