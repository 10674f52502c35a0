"""Keeps devices in step, each with a clock of its own, by laying their audio along the computer's clock.

Audio can arrive late but never early, so the least delay among some chunks tells where a device really is.
"""

import math
from collections import deque

import numpy as np

from lcm_stream.base.arrays import Floats

_OUT_OF_STEP_SECONDS = 0.1  # A smaller error is slipped away; a larger one is mended at once.
_DOUBT_SECONDS, _DOUBT_CHUNKS = 0.3, 3  # Audio that stays late for so long follows a loss, and was not just held up.
_DRIFT_WINDOW_SECONDS = 2.0
_DRIFT_GAIN = 0.5
_FRAMES_A_SLIP = 500  # So a clock may be off by 0.2%.
_PATIENCE_SECONDS = 0.7  # How long one device's audio waits for another's.
_PATIENCE_FOR_ALL_SECONDS = 4.0
_KEPT_SECONDS = 30


class Track:
    """One device's mono audio. A position counts frames from the moment 0; what has no audio is silence."""

    def __init__(self, sample_rate: int) -> None:
        self.end = 0  # The position after its latest audio.
        self._rate = sample_rate
        self._placed: deque[tuple[int, Floats]] = deque()
        self._doubtful: list[Floats] = []
        self._doubted_since = self._window_began = 0.0
        self._least_doubtful_delay = self._least_delay = math.inf
        self._slips_owed = 0  # Frames to repeat; or, if negative, to leave out.
        self._frames_since_slip = 0

    @property
    def start(self) -> float:
        """The position of the first audio that is kept; infinite if there is none."""
        return self._placed[0][0] if self._placed else math.inf

    def add(self, samples: Floats, moment: float) -> None:
        """Take the device's next chunk, whose last frame arrived at `moment`."""
        if not self._doubtful:
            self._doubted_since, self._least_doubtful_delay = moment, math.inf
        self._doubtful.append(samples)
        delay = moment * self._rate - self.end - sum(map(len, self._doubtful))
        delay = self._least_doubtful_delay = min(delay, self._least_doubtful_delay)
        if not self.end or abs(delay) > _OUT_OF_STEP_SECONDS * self._rate:
            if moment - self._doubted_since < _DOUBT_SECONDS or len(self._doubtful) < _DOUBT_CHUNKS:
                return
            self._jump(round(delay), moment)
        else:
            self._follow_drift(delay, moment)
        chunk = self._slipped(np.concatenate(self._doubtful))
        self._doubtful.clear()
        self._placed.append((self.end, chunk))
        self.end += len(chunk)
        self.forget_before(self.end - _KEPT_SECONDS * self._rate)

    def take(self, start: int, frames: int) -> Floats:
        """Return the audio at these positions, and forget it."""
        taken = np.zeros(frames, np.float32)
        for position, chunk in self._placed:
            first, last = max(position, start), min(position + len(chunk), start + frames)
            if first < last:
                taken[first - start : last - start] = chunk[first - position : last - position]
        self.forget_before(start + frames)
        return taken

    def forget_before(self, position: int) -> None:
        while self._placed and self._placed[0][0] + len(self._placed[0][1]) <= position:
            self._placed.popleft()

    def _jump(self, frames: int, moment: float) -> None:
        self.end += frames
        self._slips_owed, self._least_delay, self._window_began = 0, math.inf, moment

    def _follow_drift(self, delay: float, moment: float) -> None:
        self._least_delay = min(self._least_delay, delay)
        if moment - self._window_began >= _DRIFT_WINDOW_SECONDS:
            self._slips_owed = round(_DRIFT_GAIN * self._least_delay)
            self._least_delay, self._window_began = math.inf, moment

    def _slipped(self, chunk: Floats) -> Floats:
        """Repeat or leave out a few single frames, where the wave is flattest. All other samples stay as they are."""
        allowed, self._frames_since_slip = divmod(self._frames_since_slip + len(chunk), _FRAMES_A_SLIP)
        if (count := min(abs(self._slips_owed), allowed, len(chunk) - 1)) <= 0:
            return chunk
        direction = 1 if self._slips_owed > 0 else -1
        self._slips_owed -= direction * count
        repeats = np.ones(len(chunk), np.intp)
        repeats[np.argpartition(np.abs(np.diff(chunk)), count - 1)[:count]] += direction
        return np.repeat(chunk, repeats)


class Aligner:
    """Makes one stream of several tracks. One that falls behind is silent, and holds up the others only briefly."""

    def __init__(self, sample_rate: int, channels: int) -> None:
        self.tracks = [Track(sample_rate) for _ in range(channels)]
        self._rate = sample_rate
        self._position: int | None = None  # The stream begins with the first audio.

    def read(self, now: float, most_frames: int) -> list[Floats | int]:
        """Return what is due, as (frame, channel); a number stands for so many frames that no device has."""
        if self._position is None:
            if (first := self._first_audio()) == math.inf:
                return []
            self._position = int(first)
        ends = [track.end for track in self.tracks]
        overdue = max(max(ends) - _PATIENCE_SECONDS * self._rate, (now - _PATIENCE_FOR_ALL_SECONDS) * self._rate)
        due = min(max(min(ends), int(overdue)), self._position + most_frames)
        items: list[Floats | int] = []
        while self._position < due:
            for track in self.tracks:
                track.forget_before(self._position)
            if (frames := int(min(self._first_audio(), due)) - self._position) > 0:
                items.append(frames)
            else:
                frames = min(due - self._position, self._rate)
                items.append(np.column_stack([track.take(self._position, frames) for track in self.tracks]))
            self._position += frames
        return items

    def _first_audio(self) -> float:
        return min(track.start for track in self.tracks)
