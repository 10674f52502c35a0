"""From chances of speech to stretches of it."""

import re
from dataclasses import dataclass

import numpy as np

from lcm_stream.base.arrays import Flags, Floats

Run = tuple[int, int]  # The first frame, and the one after the last.
_TRUE_BYTES = re.compile(b"\x01+")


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
    # On the few seconds that a stream decodes, one search of the bytes is much cheaper than five calls of NumPy.
    return [found.span() for found in _TRUE_BYTES.finditer(np.asarray(flags, bool).tobytes())]


def bursts(chances: Floats, rules: SpeechRules) -> list[Run]:
    squares, least = chances * chances, 100 * rules.least_speech
    return [(a, b) for a, b in runs(chances > rules.threshold) if (part := squares[a + 1 : b]).dot(part) >= least]
