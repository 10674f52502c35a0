"""From chances of speech to stretches of it."""

from dataclasses import dataclass

import numpy as np

from lcm_stream.base.arrays import Flags, Floats

Run = tuple[int, int]  # The first frame, and the one after the last.


@dataclass(frozen=True)
class SpeechRules:
    """Times are seconds."""

    threshold: float
    least_speech: float  # A burst counts if the fourth powers of its chances add up to this: it must be certain.
    padding: float
    own_pause: float  # The longest pause that is part of one speaker's turn,
    shared_pause: float  # that is not silence between two speakers' turns,
    open_pause: float  # and that is taken to be part of a turn before its end is heard.
    overlap_threshold: float  # The chance of overlap from which a second speaker is labelled.


def runs(flags: Flags) -> list[Run]:
    padded = np.zeros(len(flags) + 2, bool)
    padded[1:-1] = flags
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def bursts(chances: Floats, rules: SpeechRules) -> list[Run]:
    certainty = np.add.accumulate(np.square(chances * chances))
    least = 100 * rules.least_speech
    return [(a, b) for a, b in runs(chances > rules.threshold) if certainty[b - 1] - certainty[a] >= least]
