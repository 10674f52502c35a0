"""Ways to label a recording that has been heard, with given constants, and how good the result is."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass, field
from typing import Self

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import FRAMES_PER_SECOND
from lcm_stream.engine.context import Context
from lcm_stream.engine.decoding.decoder import FrameTurn, TurnDecoder
from lcm_stream.engine.offline.clustering import Clustering
from lcm_stream.engine.stream.schedule import Schedule
from lcm_stream.events import Turn
from lcm_stream.lcm.loop import speaker_statistics
from lcm_stream.models.interface.tuning import Tuning
from lcm_stream.scoring.der import Errors, diarization_errors
from lcm_stream.settings import Settings
from lcm_stream.timeline import JoinedTurns
from lcm_stream.tuning.heard import Heard
from lcm_stream.tuning.references import Reference

# A label for nobody does more harm than its seconds say: it counts as this share of its recording's speech.
_FALSE_SPEAKER, _MISSED_SPEAKER = 0.05, 0.02


@dataclass(frozen=True)
class Score:
    """Add them over recordings."""

    errors: Errors = field(default_factory=Errors)
    false_speakers: int = 0  # Labels beyond the number of people.
    missed_speakers: int = 0
    right_counts: int = 0
    recordings: int = 0
    loss: float = 0.0  # Seconds of error, with a charge for each speaker too many or too few.

    def __add__(self, other: Self) -> Self:
        counts = (a + b for a, b in zip(astuple(self)[1:], astuple(other)[1:], strict=True))
        return type(self)(self.errors + other.errors, *counts)


def score(reference: Reference, turns: list[Turn]) -> Score:
    errors = diarization_errors(reference.turns, JoinedTurns(turns).turns, reference.uem)
    surplus = len({turn.speaker for turn in turns}) - len(reference.speakers)
    false, missed = max(surplus, 0), max(-surplus, 0)
    charge = errors.speech * (_FALSE_SPEAKER * false + _MISSED_SPEAKER * missed)
    return Score(errors, false, missed, int(not surplus), 1, errors.wrong + charge)


def streamed(heard: Heard, tuning: Tuning) -> tuple[list[Turn], list[Turn]]:
    """Return the first label that a stream gives to each instant, and the pieces of its final turns."""
    schedule, due = Schedule(tuning, Settings(), heard.width), []
    for observation, sound in zip(heard.observations, heard.sounds, strict=True):
        schedule.step(observation, sound)
        due += schedule.due()
    first: list[FrameTurn] = []
    final: list[FrameTurn] = []
    labelled = 0
    for labels in due + schedule.finish(_frames(heard.duration)):
        first += [turn._replace(start=max(turn.start, labelled)) for turn in labels.turns if turn.end > labelled]
        labelled = max(labelled, labels.end)
        final += labels.turns if labels.is_final else []
    return _in_seconds(first), _in_seconds(final)


def clustered(context: Context, tuning: Tuning, duration: float, init: str) -> list[Turn]:
    """Return the turns that `diarize` finds."""
    lcm, ceiling = tuning.estimation.lcm(), Settings().speaker_ceiling
    q = Clustering(context, tuning, lcm, context.segments()).posteriors(init, 1, ceiling)
    return _decoded(context, q, q, tuning, duration)


def told_the_speakers(context: Context, reference: Reference, tuning: Tuning, duration: float) -> list[Turn]:
    """Return the turns after one step of the LCM from the true posteriors."""
    q = tuning.estimation.lcm().run(context.segments(), reference.activity(context.length), 1)
    return _decoded(context, q, q, tuning, duration)


def told_the_posteriors(context: Context, reference: Reference, tuning: Tuning, duration: float) -> list[Turn]:
    """Return the turns when only voice activity and overlap are left to get wrong."""
    activity = reference.activity(context.length)
    q = activity[np.maximum.accumulate(np.where(activity.any(axis=1), np.arange(len(activity)), 0))]
    return _decoded(context, q, activity, tuning, duration)


def _decoded(context: Context, q: Floats, shares: Floats, tuning: Tuning, duration: float) -> list[Turn]:
    """Return the turns of Q, with speakers who are summed by `shares`."""
    totals = speaker_statistics(context.statistics, shares)
    return _in_seconds(TurnDecoder(context, q, totals, tuning).between(0, _frames(duration)))


def _frames(duration: float) -> int:
    return int(duration * FRAMES_PER_SECOND + 0.999)


def _in_seconds(turns: Iterable[FrameTurn]) -> list[Turn]:
    return [Turn(t.start / FRAMES_PER_SECOND, t.end / FRAMES_PER_SECOND, str(t.speaker), t.confidence) for t in turns]
