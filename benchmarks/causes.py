"""Where the errors come from."""

from collections import Counter

import numpy as np

from benchmarks.data import Meeting
from lcm_stream import Turn
from lcm_stream.scoring.der import align

CAUSES = (
    "overlap missed",
    "speech missed",
    "false alarm",
    "speaker missed",
    "speaker split",
    "boundary",
    "other confusion",
)
_NEAR_BOUNDARY = 0.5


def causes(meeting: Meeting, turns: list[Turn]) -> Counter[str]:
    """Return the seconds of error by cause."""
    aligned = align(meeting.turns, turns, meeting.uem)
    edges = np.array([time for turn in meeting.turns for time in (turn.start, turn.end)])
    found: dict[str, float] = Counter()
    for piece, seconds in enumerate(aligned.seconds):
        true, guessed = (
            {who for who, active in side.items() if active[piece]} for side in (aligned.truth, aligned.guess)
        )
        found["overlap missed"] += seconds * max(0, len(true) - max(len(guessed), 1))
        found["speech missed"] += seconds * bool(true and not guessed)
        found["false alarm"] += seconds * max(0, len(guessed) - len(true))
        wrong = min(len(true), len(guessed)) - len(true & {aligned.mapping.get(who) for who in guessed})
        if guessed - aligned.mapping.keys():
            found["speaker split"] += seconds * wrong
        elif true - set(aligned.mapping.values()):
            found["speaker missed"] += seconds * wrong
        elif all(np.abs(edges - time).min() <= _NEAR_BOUNDARY for time in aligned.edges[piece : piece + 2]):
            found["boundary"] += seconds * wrong
        else:
            found["other confusion"] += seconds * wrong
    return Counter(found)
