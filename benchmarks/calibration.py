"""How often a turn is right, against the confidence that it claims."""

import numpy as np

from benchmarks.data import Meeting
from lcm_stream import Turn
from lcm_stream.base.arrays import Floats
from lcm_stream.scoring.der import align

BANDS = (0, 0.6, 0.8, 0.9, 0.97, 1.0001)


def outcomes(meeting: Meeting, turns: list[Turn]) -> Floats:
    """A row a turn: its confidence, its seconds of true speech, and how many of them are its speaker's."""
    aligned = align(meeting.turns, turns, meeting.uem)
    spoken = aligned.seconds * np.any(list(aligned.truth.values()), axis=0)
    rows = []
    for turn in turns:
        inside = slice(*np.searchsorted(aligned.edges, [turn.start, turn.end]))
        own = aligned.truth.get(aligned.mapping.get(turn.speaker, ""), np.zeros(len(spoken)))
        rows.append((turn.confidence, spoken[inside].sum(), spoken[inside] @ own[inside]))
    return np.reshape(rows, (-1, 3))


def reliability(rows: Floats) -> list[tuple[float, float, float]]:
    """For each band of confidence: its share of the time, the mean that it claims, and the share that is right."""
    bands = [rows[np.digitize(rows[:, 0], BANDS) == number] for number in range(1, len(BANDS))]
    return [
        (seconds / rows[:, 1].sum(), band[:, 0] @ band[:, 1] / seconds, band[:, 2].sum() / seconds)
        for band in bands
        for seconds in [band[:, 1].sum() + 1e-9]
    ]


def calibration_error(rows: Floats) -> float:
    return sum(share * abs(claimed - right) for share, claimed, right in reliability(rows))
