"""The work on one recording that tuning hands to its workers."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.models.interface.tuning import Tuning
from lcm_stream.scoring.confidence import outcomes
from lcm_stream.tuning import trials
from lcm_stream.tuning.heard import Heard, read_heard
from lcm_stream.tuning.pairs import CALIBRATION_SECONDS, Pairs, draw_pairs
from lcm_stream.tuning.references import Reference
from lcm_stream.tuning.trials import Score, score

_PROVISIONAL_SHARE = 0.35  # Of a stream's loss.

Measure = Callable[[Heard, Reference, Tuning], Any]


@dataclass(frozen=True)
class Task:
    measure: Measure
    heard: Path
    reference: Reference
    tunings: list[Tuning]


def perform(task: Task) -> list[Any]:
    """Return the measure for each of the task's tunings."""
    heard = read_heard(task.heard)
    return [task.measure(heard, task.reference, tuning) for tuning in task.tunings]


def calibration_pairs(heard: Heard, reference: Reference, tuning: Tuning) -> Pairs:
    context = heard.context(tuning.estimation)
    return draw_pairs(context, reference.activity(context.length), tuning.calibration, CALIBRATION_SECONDS)


def speech_loss(heard: Heard, reference: Reference, tuning: Tuning) -> float:
    if not reference.has_true_times:
        return 0.0
    turns = trials.told_the_posteriors(heard.context(tuning.estimation), reference, tuning, heard.duration)
    return score(reference, turns).errors.wrong


def estimation_loss(heard: Heard, reference: Reference, tuning: Tuning) -> float:
    if not reference.has_true_times:
        return 0.0
    turns = trials.told_the_speakers(heard.context(tuning.estimation), reference, tuning, heard.duration)
    return score(reference, turns).errors.wrong


def stream_scores(heard: Heard, reference: Reference, tuning: Tuning) -> tuple[Score, Score]:
    """Return the scores of the provisional labels and of the final ones."""
    provisional, final = trials.streamed(heard, tuning)
    return score(reference, provisional), score(reference, final)


def stream_loss(heard: Heard, reference: Reference, tuning: Tuning) -> float:
    provisional, final = stream_scores(heard, reference, tuning)
    return _PROVISIONAL_SHARE * provisional.errors.wrong + (1 - _PROVISIONAL_SHARE) * final.loss


def offline_loss(estimation: dict[str, Any], init: str, heard: Heard, reference: Reference, tuning: Tuning) -> float:
    tuning = tuning.with_constants({"estimation": estimation})
    return score(reference, trials.clustered(heard.context(tuning.estimation), tuning, heard.duration, init)).loss


def confidence_examples(heard: Heard, reference: Reference, tuning: Tuning) -> Floats:
    """Return a row for each piece of a final turn: the two terms of its confidence, its seconds, and the right ones.

    The terms are read off the confidences of two runs, each of which weighs one alone. Second labels have NaN.
    """
    terms = []
    for posterior, seconds in ((1, 0), (0, 1)):
        weights = {"bias": 0, "posterior": posterior, "seconds": seconds, "second_label": 0}
        turns = trials.streamed(heard, tuning.with_constants({"confidence": weights}))[1]
        chances = np.array([turn.confidence or np.nan for turn in turns])
        terms.append(np.log(chances / (1 - chances)))
    return np.column_stack([*terms, outcomes(reference.turns, turns, reference.uem)[:, 1:]])
