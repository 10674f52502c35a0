"""When the networks are run. They cost far more than the i-vectors, so they wait until those are in doubt."""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_FRAMES, BLOCK_SECONDS, BLOCK_SEGMENTS, SEGMENT_FRAMES, to_segments
from lcm_stream.base.state import Stateful, schema
from lcm_stream.models.interface.front_end import FURTHEST_REACH
from lcm_stream.models.neural.listener import Reach

# Doubt adds up to 1, at which the networks are run at first. These are what a whole block adds to it:
_SPEECH_DOUBT, _ACTIVITY_DOUBT = 0.2, 0.5  # of speech; of overlap, or of what may or may not be speech;
_CHANGE_DOUBT, _SAME_VOICE = 5.0, 0.65  # and for each unit that its cosine with the last voice falls below this.
_DOUBT_IN_A_PAUSE = 0.6  # Less will do when a turn may have ended.
# After so many seconds of speech, the i-vectors know most of the speakers, and a run takes this much doubt.
_WARM_UP, _LATER_DOUBT = 60.0, 2.5
_LEAST_DOUBT = 0.05
_LONGEST_WAIT = 7  # Blocks. The window must still cover them all, and their labels not yet be final.
_VOICE_SEGMENTS = to_segments(2)
_JUDGED_WITH_HINDSIGHT = slice(-BLOCK_FRAMES - SEGMENT_FRAMES, -SEGMENT_FRAMES)


class StreamTrigger(Stateful):
    """Soon after a change of voice or an overlap, seldom within a turn, and never in silence."""

    STATE = schema(doubt="_doubt", waited="_waited", voice="_voice", spoken="_spoken")
    reach = Reach(window=to_segments(5), least=to_segments(4), stretch=115)

    def __init__(self, width: int) -> None:
        self._doubt, self._waited, self._spoken = 0.0, 0, 0.0
        self._voice: Floats = np.zeros(width - 1, np.float32)  # The i-vector of whoever spoke at the last run.

    def is_due(self, rows: Floats, activity: Floats, is_last: bool) -> bool:
        """Return whether to run, from the window's i-vector rows and its chances of speech and overlap, (frame, 2)."""
        newest = np.add.reduce(rows[-BLOCK_SEGMENTS - 1 :, :-1])
        cosine = float(newest @ self._voice) / float((newest @ newest) * (self._voice @ self._voice) + 1e-18) ** 0.5
        seconds = sum(rows[-BLOCK_SEGMENTS:, -1].tolist())
        self._doubt += seconds / BLOCK_SECONDS * (_SPEECH_DOUBT + _CHANGE_DOUBT * max(0, _SAME_VOICE - cosine))
        speech, overlap = activity[_JUDGED_WITH_HINDSIGHT].T
        self._doubt += _ACTIVITY_DOUBT * float(np.add.reduce(4 * speech * (1 - speech) + overlap)) / BLOCK_FRAMES
        self._waited += self._doubt > _LEAST_DOUBT
        self._spoken = min(self._spoken + seconds, _WARM_UP)
        warmth = (self._spoken / _WARM_UP) ** 2
        tolerated = (1 if seconds > 0.05 else _DOUBT_IN_A_PAUSE) * _LATER_DOUBT**warmth
        if self._waited < _LONGEST_WAIT and self._doubt < tolerated:
            return False
        self._voice = 0.05 * self._voice + np.add.reduce(rows[-_VOICE_SEGMENTS:, :-1])
        self._doubt, self._waited = 0.0, 0
        return True


class RecordingTrigger(Stateful):
    """Long windows that hardly overlap, where no label is waited for."""

    STATE = schema(waited="_waited")
    reach = Reach(window=FURTHEST_REACH, least=FURTHEST_REACH, stretch=190)
    _HOP = to_segments(9.5)

    def __init__(self) -> None:
        self._waited = 0  # Segments.

    def is_due(self, rows: Floats, activity: Floats, is_last: bool) -> bool:
        self._waited += BLOCK_SEGMENTS
        if self._waited < self._HOP and not is_last:
            return False
        self._waited = 0
        return bool(activity[:, 0].max() > _LEAST_DOUBT)


Trigger = StreamTrigger | RecordingTrigger
