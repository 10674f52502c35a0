"""The growing context: what is known of each segment heard, and whose it is."""

from typing import Any

import numpy as np

from lcm_stream.arrays import Floats
from lcm_stream.clock import BLOCK_SEGMENTS, SEGMENT_FRAMES, SEGMENT_SECONDS
from lcm_stream.lcm.loop import Segments
from lcm_stream.lcm.plda import Plda
from lcm_stream.lcm.tuning import Tuning
from lcm_stream.lcm.windows import data_window
from lcm_stream.models.front_end import Observation
from lcm_stream.state import Stateful

_PRIOR_PAIRS = 12.0  # What the model's own within-speaker variance counts for, beside the session's.
_PAIR_MEMORY = 0.999
_PAIR_SEGMENTS = 4


class Context(Stateful):
    """Rows are counted from `first`, the number of segments that have been let go."""

    STATE = ("first", "length", "_spread", "_pairs")

    def __init__(self, tuning: Tuning, width: int) -> None:
        self.tuning = tuning
        self.first = self.length = 0
        self._spread, self._pairs = _PRIOR_PAIRS * tuning.plda.within, _PRIOR_PAIRS
        shapes = {"raw": (width,), "statistics": (width,), "switch": (), "change": ()}
        shapes |= {"speech": (SEGMENT_FRAMES,), "overlap": (SEGMENT_FRAMES,)}
        self._rows = {name: np.zeros((64, *shape), np.float32) for name, shape in shapes.items()}

    @property
    def statistics(self) -> Floats:
        return self._rows["statistics"][: self.length]

    @property
    def plda(self) -> Plda:
        """The model's, adapted to how much this session's vectors vary from one second to the next."""
        plda = self.tuning.plda
        ratio = (self._spread / self._pairs / plda.within) ** self.tuning.adaptation
        return Plda(plda.within * ratio, plda.drift * ratio, plda.between * ratio**BA[0], plda.freedom)

    def speech(self, start: int) -> Floats:
        return self._rows["speech"][start : self.length].ravel()

    def overlap(self, start: int) -> Floats:
        return self._rows["overlap"][start : self.length].ravel()

    def segments(self, start: int = 0) -> Segments:
        statistics = self.statistics[start:]
        windows = data_window(statistics, self.tuning.data_window)
        return Segments(statistics, windows, self._rows["switch"][start : self.length])

    def add(self, observation: Observation) -> None:
        self.length += BLOCK_SEGMENTS
        if self.length > len(self._rows["raw"]):
            self._rows = {name: _grown(rows, self.length) for name, rows in self._rows.items()}
        self._overwrite("raw", observation.statistics)
        self._overwrite("speech", observation.speech.reshape(-1, SEGMENT_FRAMES))
        if observation.overlap is not None:
            self._overwrite("overlap", observation.overlap.reshape(-1, SEGMENT_FRAMES))
        if observation.change is not None:
            self._overwrite("change", observation.change)
        self._normalise(len(observation.statistics))
        self._expect_switches(len(observation.speech) // SEGMENT_FRAMES)
        if self.tuning.adaptation:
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

    def _overwrite(self, name: str, latest: Floats) -> None:
        count = min(len(latest), self.length)
        self._rows[name][self.length - count : self.length] = latest[-count:]

    def _normalise(self, changed: int) -> None:
        """Length normalisation: scale each segment so that its window's vector is as long as is usual."""
        tuning = self.tuning
        reach = int(tuning.length_window / SEGMENT_SECONDS / 2) + 1
        raw = self._rows["raw"][max(0, self.length - changed - 2 * reach) : self.length]
        windows = data_window(raw, tuning.length_window)
        seconds, sums = windows[:, -1], windows[:, :-1]
        usual = seconds * (seconds + tuning.short_speech) / (1 + tuning.short_speech)
        statistics = raw * np.sqrt(usual / (np.vecdot(sums, sums) + 1e-12))[:, None]
        statistics[:, -1] = raw[:, -1]
        self._overwrite("statistics", statistics[-changed - reach :])

    def _expect_switches(self, changed: int) -> None:
        tuning, rows = self.tuning, slice(max(0, self.length - changed), self.length)
        silence = 1 - np.add.reduce(self._rows["speech"][rows], axis=1) / SEGMENT_FRAMES
        switch = SEGMENT_SECONDS / max(tuning.mean_turn, SEGMENT_SECONDS) + tuning.pause_switch * silence * silence
        self._rows["switch"][rows] = switch + tuning.heard_switch * self._rows["change"][rows]

    def _adapt(self) -> None:
        """Two seconds in a row are nearly always one speaker's, so this needs no labels."""
        if self.length < 2 * _PAIR_SEGMENTS:
            return
        pair = self.statistics[-2 * _PAIR_SEGMENTS :].reshape(2, _PAIR_SEGMENTS, -1).sum(axis=1)
        first, second = pair[:, -1].tolist()
        if min(first, second) > 0.5:
            difference = pair[0, :-1] / first - pair[1, :-1] / second
            self._spread = _PAIR_MEMORY * self._spread + float(difference @ difference) / (1 / first + 1 / second)
            self._pairs = _PAIR_MEMORY * self._pairs + 1
BA=[0.0]

def _grown(rows: Floats, needed: int) -> Floats:
    spare = np.zeros((needed - len(rows) + needed // 4, *rows.shape[1:]), rows.dtype)
    return np.concatenate([rows, spare])
