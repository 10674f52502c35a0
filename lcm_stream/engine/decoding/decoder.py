"""Decodes the posteriors of a stretch of the context into turns, each with its confidence."""

import math
from typing import NamedTuple

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SEGMENT_FRAMES
from lcm_stream.engine.context import Context
from lcm_stream.engine.decoding.overlap import overlaps_after, second_pieces
from lcm_stream.engine.decoding.turns import Piece, speaker_pieces
from lcm_stream.models.interface.tuning import Tuning

_LEAD_IN = 12  # Segments looked at before a stretch, since its first pause may have begun there.


class FrameTurn(NamedTuple):
    start: int  # Frames from the start of the stream.
    end: int
    speaker: int
    confidence: float


def first_row_needed(context: Context, since: int) -> int:
    """Return the first row of Q that decoding from frame `since` looks at."""
    return max(0, since // SEGMENT_FRAMES - context.first - _LEAD_IN)


class TurnDecoder:
    """The turns of the context from frame `since` on. A turn's `speaker` is a column of `q`."""

    def __init__(
        self, context: Context, q: Floats, speakers: Floats, tuning: Tuning, since: int = 0, ongoing: bool = False
    ) -> None:
        row = first_row_needed(context, since)
        self._origin = (context.first + row) * SEGMENT_FRAMES
        self._q, self._weights = q[row - context.length :], tuning.confidence
        self._seconds: list[float] = speakers[:, -1].tolist()
        self._first = speaker_pieces(self._q, context.speech(row), tuning.speech, ongoing)
        self._second: list[Piece] = []
        if overlaps := overlaps_after(since - self._origin, context.overlap(row), tuning.speech.overlap_threshold):
            self._second = second_pieces(self._first, overlaps, context.heard(row), self._q, speakers)

    def between(self, start: int, end: int) -> list[FrameTurn]:
        turns = []
        for pieces in (self._first, self._second):
            for piece in pieces:
                low, high = max(piece.start + self._origin, start), min(piece.end + self._origin, end)
                if low < high:
                    is_second = pieces is self._second
                    confidence = self._weights.second_label if is_second else self._confidence(piece, low, high)
                    turns.append(FrameTurn(low, high, piece.speaker, confidence))
        return sorted(turns)

    def _confidence(self, piece: Piece, low: int, high: int) -> float:
        """Return the chance that the speaker is right. Q alone is too sure, and knows nothing of speakers not found."""
        rows = slice((low - self._origin) // SEGMENT_FRAMES, (high - 1 - self._origin) // SEGMENT_FRAMES + 1)
        column, weights = self._q[rows, piece.speaker].tolist(), self._weights
        q = min(max(sum(column) / len(column), 0.02), 0.999)
        log_seconds = math.log(min(self._seconds[piece.speaker], 60) + 1)
        log_odds = weights.bias + weights.posterior * math.log(q / (1 - q)) + weights.seconds * log_seconds
        return 1 / (1 + math.exp(-log_odds))
