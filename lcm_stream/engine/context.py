"""The growing context: what is known of each segment that has been heard."""

from typing import Any

import numpy as np

from lcm_stream.base.arrays import Floats, Integers
from lcm_stream.base.clock import BLOCK_FRAMES, BLOCK_SEGMENTS, SEGMENT_FRAMES, SEGMENT_SECONDS
from lcm_stream.base.state import Stateful, schema
from lcm_stream.lcm.loop import Segments
from lcm_stream.lcm.windows import data_window
from lcm_stream.models.interface.front_end import Observation
from lcm_stream.models.interface.tuning import Estimation

# Music and noise can pass for speech, but hardly ever with certainty. So the frames that are certainly speech are
# counted, fading with each block, and from _ENOUGH_CERTAIN of them the last seconds are taken to be speech.
_ENOUGH_CERTAIN, _MOST_CERTAIN, _FADING = 25.0, 35.0, 0.8
_LEAST_ALONE = 0.1
_NOISE_SETTLED, _NOISE_PRIOR = 14, 0.5  # Segments that a silent lead-in sways the measure of noise for; and seconds.
_BREAK_ANYWHERE, _BREAK_IN_A_PAUSE, _BREAK_HEARD = 0.055, 0.073, 0.2


class Context(Stateful):
    """Rows are segments, counted from `first`, the number of them that have been let go."""

    STATE = schema(first="first", length="length", has_speech="has_speech", certain_frames="_certain_frames")

    def __init__(self, estimation: Estimation, width: int) -> None:
        self.estimation = estimation
        self.first = self.length = 0
        self.has_speech, self._certain_frames = False, 0.0
        shapes = {"statistics": (width,), "purity": (1,), "certainty": (1,), "switch": (), "change": (), "sound": (3,)}
        shapes |= {"speech": (SEGMENT_FRAMES,), "overlap": (SEGMENT_FRAMES,)}
        self._rows = {name: np.zeros((64, *shape), np.float32) for name, shape in shapes.items()}

    @property
    def statistics(self) -> Floats:
        """What each segment adds to its speaker, (segment, width). It is less where two speak, or perhaps nobody."""
        return self._rows["statistics"][: self.length]

    @property
    def is_certainly_speech(self) -> bool:
        """Whether the last seconds are certainly speech, and not music or noise."""
        return self._certain_frames > _ENOUGH_CERTAIN

    def speech(self, start: int) -> Floats:
        return self._rows["speech"][start : self.length].ravel()

    def overlap(self, start: int) -> Floats:
        return self._rows["overlap"][start : self.length].ravel()

    def switch(self, start: int) -> Floats:
        """Return each segment's prior chance of beginning another speaker's turn."""
        return self._rows["switch"][start : self.length]

    def breaks(self, rows: Integers) -> Floats:
        """Return these rows' `switch` with fixed constants, so that the HMM's do not sway the count."""
        silence = 1 - np.add.reduce(self._rows["speech"][rows], axis=-1) * (1 / SEGMENT_FRAMES)
        return _BREAK_ANYWHERE + _BREAK_IN_A_PAUSE * silence * silence + _BREAK_HEARD * self._rows["change"][rows]

    def heard(self, start: int) -> Floats:
        """Return the segments' statistics with overlapped ones at their full weight."""
        return self.statistics[start:] / self._rows["purity"][start : self.length]

    def segments(self, start: int = 0) -> Segments:
        heard = self.heard(start)
        windows, spoken = data_window(heard, self.estimation.data_window), heard[:, -1:] * (1 / SEGMENT_SECONDS)
        return Segments(self.statistics[start:], windows, spoken, self.switch(start))

    def segments_at(self, rows: Integers) -> Segments:
        """Return these segments as if they followed each other. A change is likely wherever others lay between."""
        statistics = self.statistics[rows]
        heard = statistics / self._rows["purity"][rows]
        windows, spoken = data_window(heard, self.estimation.data_window), heard[:, -1:] * (1 / SEGMENT_SECONDS)
        chances = np.cumsum(self.switch(0), dtype=np.float64)[rows]
        return Segments(statistics, windows, spoken, np.minimum(np.diff(chances, prepend=-1), 0.5))

    def sounds(self, q: Floats) -> Floats:
        """Return the mean level and noise of each speaker's segments in dB, (speaker, 2)."""
        rows = self._rows["sound"][: self.length] * self.statistics[:, -1:]
        # Someone who has not spoken of late is taken to sound like everyone.
        sums = q.T @ rows + 1e-4 * np.add.reduce(rows)
        return sums[:, :2] / np.maximum(sums[:, 2:], 1e-9)

    def noise(self, q: Floats) -> Floats:
        """Return the mean noise under each speaker's segments in dB. It is near everyone's, until they have spoken."""
        start = _NOISE_SETTLED if self.first == 0 else 0
        seconds = self.statistics[start:, -1] * self._rows["sound"][start : self.length, 2]
        weighted = seconds * self._rows["sound"][start : self.length, 1]
        everyones = float(np.add.reduce(weighted)) / (float(np.add.reduce(seconds)) + 1e-9)
        return (weighted @ q[start:] + _NOISE_PRIOR * everyones) / (seconds @ q[start:] + _NOISE_PRIOR)

    def add(self, observation: Observation, sound: Floats) -> None:
        """Take a block: what the front end made of it, and its level and noise, (segment, 2)."""
        self.length += BLOCK_SEGMENTS
        if self.length > len(self._rows["statistics"]):
            self._rows = {name: _grown(rows, self.length) for name, rows in self._rows.items()}
        newest = slice(self.length - BLOCK_SEGMENTS, self.length)
        self._rows["sound"][newest, :2], self._rows["sound"][newest, 2], self._rows["purity"][newest] = sound, 1, 1
        statistics = observation.statistics * self._certainty(observation)
        self._overwrite("speech", observation.speech.reshape(-1, SEGMENT_FRAMES))
        if observation.overlap is not None:
            overlap = observation.overlap.reshape(-1, SEGMENT_FRAMES)
            alone = 1 - np.add.reduce(overlap, axis=1, keepdims=True) / SEGMENT_FRAMES
            purity = np.maximum(alone, _LEAST_ALONE) ** 3
            self._overwrite("overlap", overlap)
            self._overwrite("purity", purity)
            statistics = statistics * purity
        if observation.change is not None:
            self._overwrite("change", observation.change)
        self._overwrite("statistics", statistics)
        self._expect_switches(len(observation.speech) // SEGMENT_FRAMES)

    def let_go(self, count: int) -> None:
        self._rows = {name: np.roll(rows, -count, axis=0) for name, rows in self._rows.items()}
        self.first += count
        self.length -= count

    def get_state(self) -> dict[str, Any]:
        return super().get_state() | {"rows": {name: rows[: self.length] for name, rows in self._rows.items()}}

    def set_state(self, state: dict[str, Any]) -> None:
        super().set_state(state)
        self._rows = {name: _grown(state["rows"][name], self.length) for name in self._rows}

    def _certainty(self, observation: Observation) -> Floats:
        """Return how much each of its segments counts, (segment, 1): next to nothing unless it is certainly speech."""
        chances = observation.speech if observation.second_opinion is None else observation.second_opinion
        certain = float(np.add.reduce(chances[-BLOCK_FRAMES:] ** 16))
        self._certain_frames = _FADING * min(self._certain_frames, _MOST_CERTAIN) + certain
        self.has_speech |= self.is_certainly_speech
        rows = self._rows["certainty"]
        rows[self.length - BLOCK_SEGMENTS : self.length] = min(1.0, self._certain_frames / _ENOUGH_CERTAIN) ** 2
        return rows.take(np.arange(self.length - len(observation.statistics), self.length), axis=0, mode="clip")

    def _overwrite(self, name: str, latest: Floats) -> None:
        count = min(len(latest), self.length)
        self._rows[name][self.length - count : self.length] = latest[-count:]

    def _expect_switches(self, changed: int) -> None:
        estimation, rows = self.estimation, slice(max(0, self.length - changed), self.length)
        silence = 1 - np.add.reduce(self._rows["speech"][rows], axis=1) / SEGMENT_FRAMES
        anywhere = SEGMENT_SECONDS / max(estimation.mean_turn, SEGMENT_SECONDS)
        heard = estimation.heard_switch * self._rows["change"][rows]
        self._rows["switch"][rows] = anywhere + estimation.pause_switch * silence * silence + heard


def _grown(rows: Floats, needed: int) -> Floats:
    spare = np.zeros((needed - len(rows) + needed // 4, *rows.shape[1:]), rows.dtype)
    return np.concatenate([rows, spare])
