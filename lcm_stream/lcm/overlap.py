"""A second speaker where the front end hears two."""

import numpy as np

from lcm_stream.base.arrays import Flags, Floats
from lcm_stream.base.clock import SEGMENT_FRAMES
from lcm_stream.lcm.bursts import runs
from lcm_stream.lcm.plda import mean_vectors
from lcm_stream.lcm.turns import Piece

_NEARBY_SEGMENTS = 6
_NEARBY_WEIGHT = 0.6  # Overlap mostly comes where one turn gives way to the next.
_TALKATIVE_WEIGHT = 0.07
_LEAST_FRAMES = 8


def second_pieces(
    first: list[Piece], overlapped: Flags, statistics: Floats, q: Floats, speakers: Floats
) -> list[Piece]:
    """Return a second speaker for the `overlapped` frames. `speakers` holds the statistics of Q's columns."""
    present = speakers[:, -1] > 0
    if present.sum() < 2:
        return []
    voices = mean_vectors(speakers)
    pieces = []
    for start, end in runs(overlapped):
        if end - start < _LEAST_FRAMES:
            continue
        low, high = start // SEGMENT_FRAMES, (end - 1) // SEGMENT_FRAMES + 1
        similarity = voices @ mean_vectors(statistics[low:high].sum(axis=0))
        nearby = q[max(0, low - _NEARBY_SEGMENTS) : high + _NEARBY_SEGMENTS].max(axis=0)
        fit = similarity + _NEARBY_WEIGHT * nearby + _TALKATIVE_WEIGHT * np.log(speakers[:, -1] + 1)
        best, runner_up = np.argsort(np.where(present, -fit, np.inf))[:2].tolist()
        for piece in first:
            if piece.start < end and piece.end > start:
                other = runner_up if piece.speaker == best else best
                pieces.append(Piece(max(start, piece.start), min(end, piece.end), other))
    return pieces
