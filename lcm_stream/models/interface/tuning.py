"""The constants that suit one model. Times are seconds, and an LLR is one of two speakers against one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.lcm.loop import Lcm, Scorer
from lcm_stream.lcm.plda import plda_scores
from lcm_stream.lcm.svm import svm_scores
from lcm_stream.models.interface.calibration import Calibration
from lcm_stream.models.interface.speech import SpeechRules

SVM_KAPPA = 10
_USUAL_CAUTION = 1.6  # What release 0.2.0 multiplied `caution` by, after two minutes of speech.
_SHARED_CHANNEL, _SHARED_LINE = 2.0, 6.0  # Log odds.
_WELL_KNOWN = 60.0  # Seconds of speech, beyond which a speaker's prior grows no more.


@dataclass(frozen=True, kw_only=True)
class Estimation:
    """How the LCM's step gives segments to the speakers that there are."""

    kappa: float  # Scales the PLDA's scores.
    mean_turn: float  # The turn length that the HMM expects; 0 turns it off.
    pause_switch: float  # What a silent segment adds to the chance of a change of speaker,
    heard_switch: float  # and what a change that the front end heard adds.
    speaker_prior: float = 0.2  # Added to a speaker's scores for each factor of e in their seconds.
    method: str = "plda"
    data_window: float = 0.4
    score_window: float = 0.0
    change_rate: float = 2.0  # The score window's Poisson rate, a second.
    memory: float = 0.0  # The power of the old Q in the update.

    def lcm(self, *scorers: Scorer) -> Lcm:
        """Return the loop, with the method's scorers unless others are given."""
        by_method = {"plda": (self._by_plda,), "svm": (_by_svm,), "hybrid": (self._by_plda, _by_svm)}
        scorers = scorers or by_method[self.method]
        return Lcm(scorers, self.score_window, self.change_rate, self.memory, smoothed=self.mean_turn > 0)

    def _by_plda(self, windows: Floats, speakers: Floats) -> Floats:
        log_priors = self.speaker_prior * np.log1p(np.minimum(speakers[:, -1], _WELL_KNOWN))
        return self.kappa * plda_scores(windows, speakers) + log_priors


def _by_svm(windows: Floats, speakers: Floats) -> Floats:
    return SVM_KAPPA * svm_scores(windows, speakers)


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """The weights in the log odds that two speakers are two people. The method's page gives each term."""

    bias: float
    voice_distance: float
    voice_angle: float
    timbre_distance: float
    within: float
    between: float
    towards: float
    narrow_band: float
    seconds: float
    turn_length: float
    substance: float
    density: float
    boundary: float
    alternation: float
    returns: float
    noise_change: float
    third: float
    arrivals: float


@dataclass(frozen=True, kw_only=True)
class Counting:
    newcomer: float  # The log odds that a new person needs in a stream,
    hindsight: float  # and what is added to that with a whole recording in view.
    proposal: float  # The PLDA's LLR from which a stream's last seconds are tried as a newcomer.
    is_one_of_several: bool = False  # Whether this is a separate channel, and others have speakers.
    is_telephone: bool = False

    @property
    def needed(self) -> float:
        """A channel of its own mostly has one person, and a telephone makes their voice vary more."""
        return self.newcomer + self.is_one_of_several * (_SHARED_LINE if self.is_telephone else _SHARED_CHANNEL)


@dataclass(frozen=True)
class EarlierCounting:
    """The constants that release 0.2.0 counted by, which version 1 of the tuning file holds."""

    newcomer: float
    caution: float
    crowd: float
    boundary_weight: float
    turn_weight: float
    hindsight: float


@dataclass(frozen=True, kw_only=True)
class Confidence:
    """A turn's log odds of being right: a bias, plus weights on the log odds of its Q and its speaker's log seconds."""

    bias: float
    posterior: float
    seconds: float
    second_label: float  # The confidence of a second, overlapping label.


@dataclass(frozen=True, kw_only=True)
class Tuning:
    speech: SpeechRules
    calibration: Calibration
    estimation: Estimation
    evidence: Evidence
    counting: Counting
    confidence: Confidence
    earlier_counting: EarlierCounting

    def with_constants(self, constants: dict[str, dict[str, Any]]) -> Self:
        """Return a copy with other values, given by part and then by name."""
        return replace(self, **{part: replace(getattr(self, part), **values) for part, values in constants.items()})

    def with_file(self, content: Mapping[str, Any]) -> Self:
        """Return a copy with the constants of a tuning file.

        Version 1 counted speakers on another scale. It keeps its effect: so much more or less evidence than usual.
        """
        constants = dict(content["constants"])
        if content["version"] == 1:
            usual = self.earlier_counting
            own = replace(usual, **constants.get("counting", {}))
            shift = own.newcomer - usual.newcomer + _USUAL_CAUTION * (own.caution - usual.caution)
            constants["earlier_counting"], counting = vars(own), self.counting
            constants["counting"] = {"newcomer": counting.newcomer + shift, "proposal": counting.proposal + shift}
            constants["counting"]["hindsight"] = counting.hindsight + own.hindsight - usual.hindsight
        return self.with_constants(constants)
