"""Diarization error rate, on exact boundaries, with overlap scored."""

from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from typing import Self

import numpy as np
from scipy.optimize import linear_sum_assignment

from lcm_stream.base.arrays import Flags, Floats
from lcm_stream.events import Turn
from lcm_stream.timeline import JoinedTurns, Span


@dataclass(frozen=True)
class Errors:
    """Seconds. Add them over recordings, and then take the rate."""

    speech: float = 0.0
    miss: float = 0.0
    false_alarm: float = 0.0
    confusion: float = 0.0

    def __add__(self, other: Self) -> Self:
        return type(self)(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def percent(self) -> dict[str, float]:
        """With no speech in the reference, any false alarm counts as 100%."""
        parts = {"miss": self.miss, "false_alarm": self.false_alarm, "confusion": self.confusion}
        shares = {name: 100 * (part / self.speech if self.speech else part > 0) for name, part in parts.items()}
        return {"der": sum(shares.values()), **shares}


@dataclass(frozen=True)
class Alignment:
    """Both labellings on one grid of pieces, inside each of which nothing changes."""

    edges: Floats
    seconds: Floats  # Of each piece; 0 where it is not scored.
    truth: dict[str, Flags]
    guess: dict[str, Flags]
    mapping: dict[str, str]  # Guessed speakers to true ones, one to one, for the most agreement.


def align(
    reference: Sequence[Turn], output: Sequence[Turn], uem: Sequence[Span] | None = None, collar: float = 0.0
) -> Alignment:
    """`collar` is the seconds left out on each side of a reference boundary, as in md-eval."""
    reference = JoinedTurns(sorted(reference, key=lambda turn: turn.start)).turns
    forgiven = [(time - collar, time + collar) for turn in reference for time in (turn.start, turn.end) if collar]
    spans = [(turn.start, turn.end) for turn in (*reference, *output)]
    edges = np.unique([0.0, *(time for span in (*spans, *forgiven, *(uem or ())) for time in span)])
    seconds = np.diff(edges) * ~_covered(edges, forgiven) * (1 if uem is None else _covered(edges, uem))
    truth, guess = _activity(edges, reference), _activity(edges, output)
    shared = np.array([[seconds[g & t].sum() for t in truth.values()] for g in guess.values()])
    pairs = zip(*linear_sum_assignment(shared.reshape(len(guess), len(truth)), maximize=True), strict=True)
    return Alignment(edges, seconds, truth, guess, {list(guess)[g]: list(truth)[t] for g, t in pairs})


def diarization_errors(
    reference: Sequence[Turn], output: Sequence[Turn], uem: Sequence[Span] | None = None, collar: float = 0.0
) -> Errors:
    aligned = align(reference, output, uem, collar)
    nobody = np.zeros(len(aligned.seconds))
    true, guessed = sum(aligned.truth.values(), nobody), sum(aligned.guess.values(), nobody)
    right = sum((aligned.guess[g] & aligned.truth[t] for g, t in aligned.mapping.items()), nobody)
    both = np.minimum(true, guessed)
    return Errors(*(float(aligned.seconds @ count) for count in (true, true - both, guessed - both, both - right)))


def _covered(edges: Floats, spans: Iterable[Span]) -> Flags:
    starts, ends = np.searchsorted(edges, np.reshape(list(spans), (-1, 2))).T
    return np.cumsum(np.bincount(starts, minlength=len(edges)) - np.bincount(ends, minlength=len(edges)))[:-1] > 0


def _activity(edges: Floats, turns: Sequence[Turn]) -> dict[str, Flags]:
    spans: dict[str, list[Span]] = {}
    for turn in turns:
        spans.setdefault(turn.speaker, []).append((turn.start, turn.end))
    return {speaker: _covered(edges, own) for speaker, own in spans.items()}
