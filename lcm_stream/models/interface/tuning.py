"""The constants that suit one model. Times are seconds, and an LLR is one of two speakers against one."""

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
class Counting:
    """The prior odds against another speaker, as the LLR that it takes to outweigh them."""

    newcomer: float  # For a second speaker, at the start.
    caution: float  # What each factor of e in the speech heard adds, since newcomers grow rarer,
    crowd: float  # and what is added for a third speaker. It falls for later ones, and is nothing for the fifth.
    boundary_weight: float  # How much it counts whether a speaker's turns begin where a change is likely,
    turn_weight: float  # and how many of them are longer than a murmur.
    hindsight: float  # What is added with a whole recording in view.
    shared_channel: float = 2.5  # What is added for a second person on one of several separate channels.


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
    counting: Counting
    confidence: Confidence

    def with_constants(self, constants: dict[str, dict[str, Any]]) -> Self:
        """Return a copy with other values, given by part and then by name."""
        return replace(self, **{part: replace(getattr(self, part), **values) for part, values in constants.items()})
