"""A second speaker where the front end hears two."""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SEGMENT_FRAMES
from lcm_stream.engine.decoding.turns import Piece
from lcm_stream.lcm.plda import mean_vectors
from lcm_stream.models.interface.speech import Run, runs

_NEARBY_SEGMENTS = 6
_NEARBY_WEIGHT = 0.6  # Overlap mostly comes where one turn gives way to the next.
_TALKATIVE_WEIGHT = 0.07
_LEAST_FRAMES = 8


def overlaps_after(frame: int, chances: Floats, threshold: float) -> list[Run]:
    """Return the stretches in which two speak, of those that end after this frame."""
    return [(start, end) for start, end in runs(chances > threshold) if end > frame and end - start >= _LEAST_FRAMES]


def second_pieces(
    first: list[Piece], overlaps: list[Run], statistics: Floats, q: Floats, speakers: Floats
) -> list[Piece]:
    """Return a second speaker for the `overlaps`. `speakers` holds the statistics of Q's columns."""
    present = [column for column, seconds in enumerate(speakers[:, -1].tolist()) if seconds > 0]
    if len(present) < 2:
        return []
    voices, talkativeness = mean_vectors(speakers), _TALKATIVE_WEIGHT * np.log(speakers[:, -1] + 1)
    pieces = []
    for start, end in overlaps:
        low, high = start // SEGMENT_FRAMES, (end - 1) // SEGMENT_FRAMES + 1
        similarity = voices @ mean_vectors(np.add.reduce(statistics[low:high]))
        nearby = np.maximum.reduce(q[max(0, low - _NEARBY_SEGMENTS) : high + _NEARBY_SEGMENTS])
        fits = (similarity + _NEARBY_WEIGHT * nearby + talkativeness).tolist()
        best, runner_up, *_ = sorted(present, key=fits.__getitem__, reverse=True)
        for piece in first:
            if piece.start < end and piece.end > start:
                other = runner_up if piece.speaker == best else best
                pieces.append(Piece(max(start, piece.start), min(end, piece.end), other))
    return pieces
