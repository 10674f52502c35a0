"""The constants that suit one kind of model. Times are seconds; evidence is a log likelihood ratio."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.lcm.bursts import SpeechRules
from lcm_stream.lcm.loop import Lcm, Scorer
from lcm_stream.lcm.plda import Plda
from lcm_stream.lcm.svm import svm_scores
from lcm_stream.settings import Settings

SVM_KAPPA = 10
_WELL_KNOWN = 60.0
_CROWDED = 4


@dataclass(frozen=True, kw_only=True)
class Tuning:
    speech: SpeechRules

    plda: Plda
    adaptation: float  # The power by which its drift follows the distance between the session's speakers,
    usual_distance: float  # which is usually this, squared.
    distrust: float = 2.0  # The power by which a segment counts for less where it is not surely speech.
    purity: float = 0.0  # The power of a segment's unoverlapped share by which it counts for its speaker.

    method: str = "plda"
    kappa: float  # Scales PLDA scores.
    familiarity: float  # Added to them for each factor of e in a speaker's seconds.
    data_window: float
    score_window: float = 0.0
    change_rate: float = 2.0  # The score window's Poisson rate, a second.
    memory: float = 0.0
    mean_turn: float
    pause_switch: float  # What a silent segment adds to the chance of a change of speaker,
    heard_switch: float = 0.0  # and what a change that the front end heard adds.

    steady: float | None = None  # A block with this much of its speaker's vector in it needs no re-estimation.

    birth: float  # Evidence on which a new speaker is tried, in provisional labels only,
    onset: float  # to which this times the log chance of a change at that moment is added.
    doubt: float  # Evidence below which a speaker on trial is dropped,
    confirmation: float  # and on which they enter final labels,
    confirmation_seconds: float  # given this much speech.
    caution: float  # Raises that evidence as the speech heard from each known speaker grows.
    crowd: tuple[float, float]  # Every bar is this much lower for a second speaker, and higher for a fourth and fifth.
    merge: float  # Evidence below which two speakers are one,
    split: float  # and on which one speaker's past is parted in two.

    # A turn's log odds of being right: a bias, and the weights of its Q and of its speaker's seconds. Then the
    # confidence of a second, overlapping label.
    confidence: tuple[float, float, float, float]
    naming: float  # The similarity from which a speaker is taken to be an enrolled voice.

    def chosen(self, settings: Settings) -> Self:
        names = ("method", "data_window", "score_window", "mean_turn")
        return replace(self, **{name: value for name in names if (value := getattr(settings, name)) is not None})

    def surcharge(self, speakers: int) -> float:
        """What is added to the evidence needed for one more than this many speakers."""
        second, further = self.crowd
        return -second if speakers < 2 else further * (min(speakers, _CROWDED) - 2)

    def lcm(self, *scorers: Scorer) -> Lcm:
        return Lcm(scorers, self.score_window, self.change_rate, self.memory, smoothed=self.mean_turn > 0)

    def scorers(self, plda: Plda) -> tuple[Scorer, ...]:
        def by_plda(windows: Floats, speakers: Floats) -> Floats:
            known = np.log1p(np.minimum(speakers[:, -1], _WELL_KNOWN))
            return self.kappa * plda.scores(windows, speakers) + self.familiarity * known

        def by_svm(windows: Floats, speakers: Floats) -> Floats:
            return SVM_KAPPA * svm_scores(windows, speakers)

        return {"plda": (by_plda,), "svm": (by_svm,), "hybrid": (by_plda, by_svm)}[self.method]
