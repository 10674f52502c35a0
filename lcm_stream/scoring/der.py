"""Diarization error rate, on exact boundaries, as pyannote.metrics gives it."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import linear_sum_assignment

from lcm_stream.base.arrays import Flags
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Turn
from lcm_stream.scoring.intervals import Indices, Speech, Times, as_arrays, coverage, overlapping_pairs
from lcm_stream.timeline import Span

MAX_SPEAKER_PAIRS = 10_000_000


@dataclass(frozen=True)
class Errors:
    """Seconds. Add them over recordings, and then take the rate."""

    speech: float = 0.0
    miss: float = 0.0
    false_alarm: float = 0.0
    confusion: float = 0.0

    def __add__(self, other: Self) -> Self:
        return type(self)(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def wrong(self) -> float:
        return self.miss + self.false_alarm + self.confusion

    def percent(self) -> dict[str, float]:
        """Return the DER and its parts in percent. With no speech in the reference, any false alarm counts as 100%."""
        parts = {"miss": self.miss, "false_alarm": self.false_alarm, "confusion": self.confusion}
        shares = {name: 100 * (part / self.speech if self.speech else part > 0) for name, part in parts.items()}
        return {"der": sum(shares.values()), **shares}


@dataclass(frozen=True)
class Alignment:
    """Both labellings on one grid of pieces, inside each of which nothing changes."""

    edges: Times
    seconds: Times  # Of each piece; 0 where it is not scored.
    mapping: dict[str, str]  # Guessed speakers to true ones, one to one, for the most agreement.
    reference: Speech
    output: Speech
    agreed: tuple[Times, Times]  # The starts and ends of where a guessed speaker and its true one both speak.

    @cached_property
    def truth(self) -> dict[str, Flags]:
        """The pieces in which each true speaker speaks."""
        return _activity(self.edges, self.reference)

    @cached_property
    def guess(self) -> dict[str, Flags]:
        return _activity(self.edges, self.output)


def align(
    reference: Sequence[Turn],
    output: Sequence[Turn],
    uem: Sequence[Span] | None = None,
    collar: float = 0.0,
    skip_overlap: bool = False,
) -> Alignment:
    """Match the output's speakers to the reference's, on what is scored.

    `collar` is the seconds left out on each side of every start and end in the reference, even between two turns of
    one speaker. `skip_overlap` leaves out where the reference has two speakers or more.
    """
    truth, guess = (Speech.of((turn.start, turn.end, turn.speaker) for turn in turns) for turns in (reference, output))
    boundaries = np.array([(turn.start, turn.end) for turn in reference if collar and turn.end > turn.start]).ravel()
    forgiven, scored = (boundaries - collar, boundaries + collar), as_arrays(uem or ())
    edges = np.unique(np.concatenate([[0.0], truth.starts, truth.ends, guess.starts, guess.ends, *forgiven, *scored]))
    seconds = np.diff(edges) * (coverage(edges, *forgiven) == 0)
    if uem is not None:
        seconds *= coverage(edges, *scored) > 0
    if skip_overlap:
        seconds *= coverage(edges, truth.starts, truth.ends) < 2

    guessed, true = overlapping_pairs((guess.starts, guess.ends), (truth.starts, truth.ends))
    starts, ends = (
        np.maximum(guess.starts[guessed], truth.starts[true]),
        np.minimum(guess.ends[guessed], truth.ends[true]),
    )
    elapsed = np.concatenate([[0.0], np.cumsum(seconds)])
    shared = elapsed[np.searchsorted(edges, ends)] - elapsed[np.searchsorted(edges, starts)]
    partners = _best_partners(guess.owners[guessed], truth.owners[true], shared, (len(guess.people), len(truth.people)))
    mapping = {guess.people[own]: truth.people[partner] for own, partner in enumerate(partners) if partner >= 0}
    matched = partners[guess.owners[guessed]] == truth.owners[true]
    return Alignment(edges, seconds, mapping, truth, guess, (starts[matched], ends[matched]))


def diarization_errors(
    reference: Sequence[Turn],
    output: Sequence[Turn],
    uem: Sequence[Span] | None = None,
    collar: float = 0.0,
    skip_overlap: bool = False,
) -> Errors:
    """The seconds of reference speech, and of each kind of error. A speaker's own overlapping turns count once."""
    aligned = align(reference, output, uem, collar, skip_overlap)
    true, guessed = (coverage(aligned.edges, side.starts, side.ends) for side in (aligned.reference, aligned.output))
    both, right = np.minimum(true, guessed), coverage(aligned.edges, *aligned.agreed)
    return Errors(*(float(aligned.seconds @ count) for count in (true, true - both, guessed - both, both - right)))


def _best_partners(guessed: Indices, true: Indices, seconds: Times, shape: tuple[int, int]) -> Indices:
    """For each guessed speaker the true one, or -1, such that the pairs share the most `seconds` in all."""
    if shape[0] * shape[1] > MAX_SPEAKER_PAIRS:
        counts = f"{shape[1]:,} speakers in the reference and {shape[0]:,} in the output"
        raise LcmStreamError(f"{counts} are too many to match: the limit is {MAX_SPEAKER_PAIRS:,} pairs")
    shared = np.zeros(shape)
    np.add.at(shared, (guessed, true), seconds)
    rows, columns = linear_sum_assignment(shared, maximize=True)
    partners = np.full(shape[0], -1)
    partners[rows] = columns
    return partners


def _activity(edges: Times, speech: Speech) -> dict[str, Flags]:
    return {
        person: coverage(edges, speech.starts[speech.owners == index], speech.ends[speech.owners == index]) > 0
        for index, person in enumerate(speech.people)
    }
