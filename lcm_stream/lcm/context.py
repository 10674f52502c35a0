"""The growing context: what is known of each segment heard, and whose it is."""

from dataclasses import replace
from typing import Any

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_FRAMES, BLOCK_SEGMENTS, SEGMENT_FRAMES, SEGMENT_SECONDS
from lcm_stream.base.state import Stateful
from lcm_stream.lcm.front_end import Observation
from lcm_stream.lcm.loop import Segments
from lcm_stream.lcm.plda import mean_vectors
from lcm_stream.lcm.tuning import Tuning
from lcm_stream.lcm.windows import data_window

_PRIOR_SECONDS = 10.0  # What the model's usual distance between speakers counts for, beside the session's.
# Frames that are surely speech add up to a sureness, which fades with each block; from _SURE_FRAMES it is enough.
_SURE_FRAMES, _MOST_SURE, _SURENESS_DECAY = 25.0, 35.0, 0.8
_LEAST_RATIO, _GREATEST_RATIO = 0.3, 2.5


class Context(Stateful):
    """Rows are counted from `first`, the number of segments that have been let go."""

    STATE = ("first", "length", "has_speech", "_sureness", "_distance")

    def __init__(self, tuning: Tuning, width: int) -> None:
        self.tuning = tuning
        self.first = self.length = 0
        self.has_speech, self._sureness = False, 0.0
        self._distance = tuning.usual_distance
        self.plda = tuning.plda  # The model's, adapted to this session.
        shapes = {"statistics": (width,), "purity": (1,), "trust": (1,), "switch": (), "change": ()}
        shapes |= {"speech": (SEGMENT_FRAMES,), "overlap": (SEGMENT_FRAMES,)}
        self._rows = {name: np.zeros((64, *shape), np.float32) for name, shape in shapes.items()}

    @property
    def statistics(self) -> Floats:
        """What each segment adds to its speaker."""
        return self._rows["statistics"][: self.length]

    @property
    def is_surely_speech(self) -> bool:
        """Of the last seconds. Music and noise can pass for speech, but hardly ever with certainty."""
        return self._sureness > _SURE_FRAMES

    def speech(self, start: int) -> Floats:
        return self._rows["speech"][start : self.length].ravel()

    def overlap(self, start: int) -> Floats:
        return self._rows["overlap"][start : self.length].ravel()

    def switch(self, start: int) -> Floats:
        return self._rows["switch"][start : self.length]

    def heard(self, start: int) -> Floats:
        """Segments' statistics in full, overlapped ones too."""
        statistics = self.statistics[start:]
        return statistics / self._rows["purity"][start : self.length] if self.tuning.purity else statistics

    def segments(self, start: int = 0) -> Segments:
        heard = self.heard(start)
        spoken = heard[:, -1:] * (1 / SEGMENT_SECONDS)
        return Segments(
            self.statistics[start:], data_window(heard, self.tuning.data_window), spoken, self.switch(start)
        )

    def add(self, observation: Observation) -> None:
        self.length += BLOCK_SEGMENTS
        if self.length > len(self._rows["statistics"]):
            self._rows = {name: _grown(rows, self.length) for name, rows in self._rows.items()}
        statistics = observation.statistics * self._trust(observation)
        self._overwrite("speech", observation.speech.reshape(-1, SEGMENT_FRAMES))
        if observation.overlap is not None:
            overlap = observation.overlap.reshape(-1, SEGMENT_FRAMES)
            purity = np.maximum(1 - overlap.mean(axis=1, keepdims=True), 0.1) ** self.tuning.purity
            self._overwrite("overlap", overlap)
            self._overwrite("purity", purity)
            statistics = statistics * purity
        if observation.change is not None:
            self._overwrite("change", observation.change)
        self._overwrite("statistics", statistics)
        self._expect_switches(len(observation.speech) // SEGMENT_FRAMES)

    def measure_distance(self, speakers: Floats) -> None:
        """Where people sound far apart, as on their own microphones, a newcomer must too."""
        vectors, seconds = mean_vectors(speakers), np.maximum(speakers[:, -1], 0.1)
        excess = np.vecdot(vectors, vectors) - self.plda.within / seconds
        weights = np.triu(np.minimum(np.minimum.outer(seconds, seconds), 20), 1)
        weights *= weights > 2
        total = float((weights * (excess + excess[:, None] - 2 * vectors @ vectors.T)).sum())
        self._distance = (total + _PRIOR_SECONDS * self.tuning.usual_distance) / (float(weights.sum()) + _PRIOR_SECONDS)
        self._adapt()

    def let_go(self, count: int) -> None:
        self._rows = {name: np.roll(rows, -count, axis=0) for name, rows in self._rows.items()}
        self.first += count
        self.length -= count

    def get_state(self) -> dict[str, Any]:
        return super().get_state() | {"rows": {name: rows[: self.length] for name, rows in self._rows.items()}}

    def set_state(self, state: dict[str, Any]) -> None:
        super().set_state(state)
        self._rows = {name: _grown(rows, self.length) for name, rows in state["rows"].items()}
        self._adapt()

    def _trust(self, observation: Observation) -> Floats:
        """How much each of its segments counts: next to nothing, where it is not surely speech."""
        chances = observation.speech if observation.second_opinion is None else observation.second_opinion
        self._sureness = _SURENESS_DECAY * min(self._sureness, _MOST_SURE) + float(
            np.add.reduce(chances[-BLOCK_FRAMES:] ** 16)
        )
        self.has_speech |= self.is_surely_speech
        trust = self._rows["trust"]
        trust[self.length - BLOCK_SEGMENTS : self.length] = (
            min(1.0, self._sureness / _SURE_FRAMES) ** self.tuning.distrust
        )
        return trust.take(np.arange(self.length - len(observation.statistics), self.length), axis=0, mode="clip")

    def _overwrite(self, name: str, latest: Floats) -> None:
        count = min(len(latest), self.length)
        self._rows[name][self.length - count : self.length] = latest[-count:]

    def _expect_switches(self, changed: int) -> None:
        tuning, rows = self.tuning, slice(max(0, self.length - changed), self.length)
        silence = 1 - np.add.reduce(self._rows["speech"][rows], axis=1) / SEGMENT_FRAMES
        switch = SEGMENT_SECONDS / max(tuning.mean_turn, SEGMENT_SECONDS) + tuning.pause_switch * silence * silence
        self._rows["switch"][rows] = switch + tuning.heard_switch * self._rows["change"][rows]

    def _adapt(self) -> None:
        tuning = self.tuning
        ratio = min(max(self._distance / tuning.usual_distance, _LEAST_RATIO), _GREATEST_RATIO)
        self.plda = replace(tuning.plda, drift=tuning.plda.drift * ratio**tuning.adaptation)


def _grown(rows: Floats, needed: int) -> Floats:
    spare = np.zeros((needed - len(rows) + needed // 4, *rows.shape[1:]), rows.dtype)
    return np.concatenate([rows, spare])
