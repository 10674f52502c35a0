"""Who spoke when in a stretch of the context, and how sure that is."""

import math
from typing import NamedTuple

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SEGMENT_FRAMES
from lcm_stream.lcm.context import Context
from lcm_stream.lcm.overlap import second_pieces
from lcm_stream.lcm.turns import Piece, speaker_pieces

_LEAD_IN = 12  # Segments looked at before a stretch, since its first pause may have begun there.


class Labelled(NamedTuple):
    start: int  # Frames from the start of the stream.
    end: int
    speaker: int
    confidence: float


class Labelling:
    """The labels of the context from frame `since` on, with `speaker` a column of `q`."""

    def __init__(self, context: Context, q: Floats, speakers: Floats, since: int, ongoing: bool) -> None:
        row = self.first_row(context, since)
        self._origin = (context.first + row) * SEGMENT_FRAMES
        self._q = q[row - context.length :]
        self._weights = context.tuning.confidence
        self._seconds: list[float] = speakers[:, -1].tolist()
        self._first = speaker_pieces(self._q, context.speech(row), context.tuning.speech, ongoing)
        self._second: list[Piece] = []
        if (threshold := context.tuning.speech.overlap_threshold) is not None:
            overlapped = context.overlap(row) - threshold
            self._second = second_pieces(self._first, overlapped, context.heard(row), self._q, speakers)

    @staticmethod
    def first_row(context: Context, since: int) -> int:
        """Only Q's rows from this one on are needed."""
        return max(0, since // SEGMENT_FRAMES - context.first - _LEAD_IN)

    def between(self, start: int, end: int) -> list[Labelled]:
        labelled = []
        for pieces in (self._first, self._second):
            for piece in pieces:
                low, high = max(piece.start + self._origin, start), min(piece.end + self._origin, end)
                if low < high:
                    confidence = self._confidence(piece, low, high, pieces is self._second)
                    labelled.append(Labelled(low, high, piece.speaker, confidence))
        return sorted(labelled)

    def _confidence(self, piece: Piece, low: int, high: int, is_second: bool) -> float:
        """Q is too sure of itself, and knows nothing of speakers not yet found; so it is only part of the odds."""
        bias, by_q, by_familiarity, second = self._weights
        if is_second:
            return second
        rows = slice((low - self._origin) // SEGMENT_FRAMES, (high - 1 - self._origin) // SEGMENT_FRAMES + 1)
        column = self._q[rows, piece.speaker].tolist()
        q = min(max(sum(column) / len(column), 0.02), 0.999)
        familiarity = math.log(min(self._seconds[piece.speaker], 60) + 1)
        return 1 / (1 + math.exp(-bias - by_q * math.log(q / (1 - q)) - by_familiarity * familiarity))
