"""How often a turn is right, against the confidence that it claims."""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.events import Turn
from lcm_stream.scoring.der import align
from lcm_stream.timeline import Span

BANDS = (0, 0.6, 0.8, 0.9, 0.97, 1.0001)


def outcomes(reference: list[Turn], turns: list[Turn], uem: list[Span] | None = None) -> Floats:
    """Return a row for each turn: its confidence, its seconds of true speech, and how many are its speaker's."""
    aligned = align(reference, turns, uem)
    spoken = aligned.seconds * np.any(list(aligned.truth.values()), axis=0)
    rows = []
    for turn in turns:
        inside = slice(*np.searchsorted(aligned.edges, [turn.start, turn.end]))
        own = aligned.truth.get(aligned.mapping.get(turn.speaker, ""), np.zeros(len(spoken)))
        rows.append((turn.confidence, spoken[inside].sum(), spoken[inside] @ own[inside]))
    return np.reshape(rows, (-1, 3))


def reliability(rows: Floats) -> list[tuple[float, float, float]]:
    """Return for each band of confidence: its share of the time, its mean claim, and the share that is right."""
    bands = [rows[np.digitize(rows[:, 0], BANDS) == number] for number in range(1, len(BANDS))]
    return [
        (seconds / rows[:, 1].sum(), band[:, 0] @ band[:, 1] / seconds, band[:, 2].sum() / seconds)
        for band in bands
        for seconds in [band[:, 1].sum() + 1e-9]
    ]


def calibration_error(rows: Floats) -> float:
    return sum(share * abs(claimed - right) for share, claimed, right in reliability(rows))
