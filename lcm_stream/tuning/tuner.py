"""Fits the constants a part at a time: once to all the recordings, and once without each group of them."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression

from lcm_stream.base.arrays import Floats
from lcm_stream.base.tunable import LIMITS, Constants
from lcm_stream.base.work import Mapper, Progress, map_with_progress
from lcm_stream.errors import warn
from lcm_stream.models.interface.tuning import Evidence, Tuning
from lcm_stream.models.ivector.model import IvectorModel
from lcm_stream.models.loading import ModelChoice, load_model
from lcm_stream.tuning import tasks
from lcm_stream.tuning.evidence import fit_evidence, recording_examples, stream_examples
from lcm_stream.tuning.heard import cached_hearing
from lcm_stream.tuning.pairs import Pairs, fit_calibration
from lcm_stream.tuning.references import Reference
from lcm_stream.tuning.search import Range, Values, survey
from lcm_stream.tuning.trials import Score

_SPEECH = {
    "threshold": Range(0.25, 0.9),
    "least_speech": Range(0.015, 0.2, log=True),
    "padding": Range(0, 0.12),
    "own_pause": Range(0.4, 1.4),
    "shared_pause": Range(0, 1),
    "overlap_threshold": Range(0.3, 0.95),
}
# A lower kappa or a higher heard_switch can suit one step from the true speakers, but they do worse in a stream.
_ESTIMATION = {"kappa": Range(14, 22, log=True), "mean_turn": Range(3, 30, log=True)}
_ESTIMATION |= {"pause_switch": Range(0.02, 0.3), "heard_switch": Range(0.15, 0.6)}
_COUNTING = {"newcomer": Range(0, 2), "proposal": Range(0.5, 3.5)}
# A PLP i-vector is never sure of much, so its newcomers must be tried on less.
_PLP_COUNTING = _COUNTING | {"proposal": Range(-1.5, 1.5)}
_PLP_ESTIMATION = _ESTIMATION | {"kappa": Range(5, 20, log=True)}
_HINDSIGHT = {"hindsight": Range(-1.5, 0.5)}
_OPEN_SHARE = 0.75  # Of the longest pause in a turn: after so long, it is no longer bridged before its end is heard.
_FULL_SAY = 600.0  # Seconds of speech. A group's weight grows with its speech up to this.
_LONG_RECORDING = 120.0  # Seconds of speech.
_MOST_GROUPS = 10  # When the recordings are all in one folder.
_LEAST_PAIRS = 50


@dataclass(frozen=True)
class Result:
    tuning: Tuning  # Fitted to everything.
    held_back: dict[str, Tuning]  # For each group, what was chosen without it.
    scores: dict[str, tuple[Score, Score]]  # Each group's provisional and final labels, with that choice,
    scores_before: dict[str, tuple[Score, Score]]  # and with the model's own constants.

    @property
    def loss(self) -> float:
        return sum(final.loss for _, final in self.scores.values())

    @property
    def loss_before(self) -> float:
        return sum(final.loss for _, final in self.scores_before.values())


def constants_of(tuning: Tuning) -> Constants:
    """Return the constants that can be tuned, to three figures."""
    return {
        part: {name: float(f"{getattr(getattr(tuning, part), name):.3g}") for name in names}
        for part, names in LIMITS.items()
    }


class Tuner:
    def __init__(self, references: list[Reference], model: ModelChoice, mapper: Mapper, progress: Progress) -> None:
        self._references, self._map = references, partial(map_with_progress, mapper, progress)
        self._model = load_model(model)
        self._whole_estimation = self._model.whole_recording_estimation(None)
        heard = self._map("front end", partial(_hear, model), [each.audio for each in references])
        self._streamed, self._whole = map(list, zip(*heard, strict=True))
        self._groups = _groups(references)
        self._names = list(dict.fromkeys(self._groups))
        # The first choice is made on all the groups, and each other one without a group.
        left_out = [None, *self._names] if len(self._names) > 1 else [None]
        self._weights = [self._weights_without(group) for group in left_out]
        self._choices = [self._model.tuning] * len(left_out)

    def tune(self, trials: int) -> Result:
        """Fit all the constants.

        `trials` is the number of times that all the audio is streamed, to choose how speakers are counted.
        """
        self._calibrate()
        self._search("speech", _SPEECH, tasks.speech_loss, 2 * trials, _speech_constants)
        is_plp = isinstance(self._model, IvectorModel)
        estimation, counting = (_PLP_ESTIMATION, _PLP_COUNTING) if is_plp else (_ESTIMATION, _COUNTING)
        self._search("estimation", estimation, tasks.estimation_loss, trials // 2, lambda v: {"estimation": v})
        self._fit_evidence()
        self._search("counting", counting, tasks.stream_loss, trials, lambda v: {"counting": v})
        offline_loss = partial(tasks.offline_loss, self._whole_estimation, self._model.usual_start)
        self._search("hindsight", _HINDSIGHT, offline_loss, min(trials, 8), lambda v: {"counting": v}, self._whole)
        self._fit_confidence()
        tuning, *others = (choice.with_constants(constants_of(choice)) for choice in self._choices)
        held_back = dict(zip(self._names, others, strict=False))
        tried = [[held_back.get(group, tuning), self._model.tuning] for group in self._groups]
        after, before = map(self._by_group, zip(*self._measure("scoring", tasks.stream_scores, tried), strict=True))
        return Result(tuning, held_back, after, before)

    def evidence_alone(self) -> dict[str | None, Evidence]:
        """Fit only the evidence, and return it for all the groups, under None, and without each."""
        self._fit_evidence()
        return {group: choice.evidence for group, choice in zip([None, *self._names], self._choices, strict=False)}

    def _calibrate(self) -> None:
        found = self._measure_once("calibration", tasks.calibration_pairs)
        for number, weights in enumerate(self._weights):
            shares = weights * self._speech_seconds()
            pairs = Pairs.joined([p._replace(weights=p.weights * s) for p, s in zip(found, shares, strict=True)])
            if np.bincount(pairs.is_two_people[pairs.weights > 0], minlength=2).min() >= _LEAST_PAIRS:
                self._set(number, {"calibration": fit_calibration(pairs, self._choices[number].calibration)})
            elif number == 0:
                warn("the calibration stays as it is: too few of the recordings have two people who speak alone")

    def _search(
        self,
        stage: str,
        ranges: dict[str, Range],
        measure: tasks.Measure,
        trials: int,
        as_constants: Callable[[Values], Constants],
        heard: list[Path] | None = None,
    ) -> None:
        def losses_of(points: list[Values]) -> Floats:
            tunings = [self._choices[0].with_constants(as_constants(values)) for values in points]
            return np.transpose(self._measure(stage, measure, [tunings] * len(self._references), heard))

        surveyed = survey(ranges, losses_of, trials)
        for number, weights in enumerate(self._weights):
            self._set(number, as_constants(surveyed.choose(weights)))

    def _fit_evidence(self) -> None:
        streamed = self._measure_once("evidence", stream_examples)
        offline = [[self._choices[0].with_constants({"estimation": self._whole_estimation})]] * len(streamed)
        whole = [
            found for (found,) in self._measure("evidence with hindsight", recording_examples, offline, self._whole)
        ]
        for number, weights in enumerate(self._weights):
            start = self._choices[number].evidence
            self._set(number, {"evidence": fit_evidence([streamed, whole], self._recordings_shares(weights), start)})

    def _recordings_shares(self, weights: Floats) -> Floats:
        """Return each folder's weight, shared out so that long meetings of many hardly outvote short ones of two."""
        seconds, folders = self._speech_seconds(), np.array([str(each.folder) for each in self._references])
        is_beside, says = folders[:, None] == folders, np.sqrt(np.minimum(seconds, _LONG_RECORDING)) * (weights > 0)
        return is_beside @ (weights * seconds) * says / (is_beside @ says + 1e-9)

    def _fit_confidence(self) -> None:
        found = self._measure_once("confidence", tasks.confidence_examples)
        rows = np.concatenate(found)
        is_second = np.isnan(rows[:, 0])
        for number, weights in enumerate(self._weights):
            shares = np.repeat(weights, list(map(len, found))) * _FULL_SAY
            right, wrong = shares * rows[:, 3], shares * np.maximum(rows[:, 2] - rows[:, 3], 0)
            if min(right[~is_second].sum(), wrong[~is_second].sum()) < 1:
                continue
            terms, seconds = np.tile(rows[~is_second, :2], (2, 1)), np.r_[right[~is_second], wrong[~is_second]]
            fit = LogisticRegression().fit(terms, np.arange(len(terms)) < len(terms) / 2, seconds)
            second = (right[is_second].sum() + 1) / ((right + wrong)[is_second].sum() + 2)
            values = zip(
                ("bias", "posterior", "seconds", "second_label"), [*fit.intercept_, *fit.coef_[0], second], strict=True
            )
            self._set(number, {"confidence": dict(values)})

    def _set(self, number: int, constants: Constants) -> None:
        self._choices[number] = self._choices[number].with_constants(constants)

    def _speech_seconds(self) -> Floats:
        return np.array([sum(turn.end - turn.start for turn in each.turns) for each in self._references])

    def _weights_without(self, left_out: str | None) -> Floats:
        """Return what a second of each recording counts for, so that no long folder or group outvotes the rest."""
        parts = [(group, each.folder) for group, each in zip(self._groups, self._references, strict=True)]
        seconds: dict[tuple[str, Path], float] = defaultdict(float)
        for part, speech in zip(parts, self._speech_seconds(), strict=True):
            seconds[part] += speech
        return np.array([(part[0] != left_out) / max(seconds[part], _FULL_SAY) for part in parts])

    def _by_group(self, scores: Iterable[tuple[Score, Score]]) -> dict[str, tuple[Score, Score]]:
        totals = dict.fromkeys(self._names, (Score(), Score()))
        for group, (provisional, final) in zip(self._groups, scores, strict=True):
            totals[group] = totals[group][0] + provisional, totals[group][1] + final
        return totals

    def _measure_once(self, stage: str, measure: tasks.Measure) -> list[Any]:
        """Return the measure for each recording, with the constants chosen on all of them."""
        return [found for (found,) in self._measure(stage, measure, [self._choices[:1]] * len(self._references))]

    def _measure(
        self, stage: str, measure: tasks.Measure, tunings: list[list[Tuning]], heard: list[Path] | None = None
    ) -> list[list[Any]]:
        """Return the measure for each recording with each of its tunings, as a stream hears it unless `heard` says."""
        each = zip(heard or self._streamed, self._references, tunings, strict=True)
        work = [tasks.Task(measure, *parts) for parts in each]
        return list(self._map(stage, tasks.perform, work))


def _hear(model: ModelChoice, audio: Path) -> tuple[Path, Path]:
    """Return the files that hold the audio as a stream hears it, and as a whole recording."""
    loaded = load_model(model)
    return cached_hearing(audio, loaded), cached_hearing(audio, loaded.for_recordings())


def _groups(references: list[Reference]) -> list[str]:
    """Return each recording's group: its source or its folder, or if all share one, a part of that."""
    folders = [reference.source or str(reference.folder) for reference in references]
    if len(set(folders)) > 1:
        return folders
    if len(references) <= _MOST_GROUPS:
        return [reference.audio.name for reference in references]
    return [f"part {number * _MOST_GROUPS // len(references) + 1}" for number in range(len(references))]


def _speech_constants(values: Values) -> Constants:
    return {"speech": values | {"open_pause": _OPEN_SHARE * values["own_pause"]}}
