"""The constants that suit one kind of model. Times are seconds; evidence is a log likelihood ratio."""

from dataclasses import dataclass, replace
from typing import Self

from lcm_stream.lcm.loop import Lcm, Scorer
from lcm_stream.lcm.plda import Plda
from lcm_stream.lcm.svm import svm_scores
from lcm_stream.settings import Settings
from lcm_stream.speech.bursts import SpeechRules

SVM_KAPPA = 10


@dataclass(frozen=True, kw_only=True)
class Tuning:
    plda: Plda
    speech: SpeechRules
    adaptation: float  # How far the PLDA's within-speaker variance follows the session's: 0 to 1.
    length_window: float  # Statistics are length-normalised over this window,
    short_speech: float  # in which noise equals voice at this much speech.

    method: str = "plda"
    kappa: float  # Scales PLDA scores.
    data_window: float
    score_window: float
    change_rate: float  # The score window's Poisson rate, a second.
    memory: float
    mean_turn: float
    pause_switch: float  # The chance that a silent segment adds to a change of speaker.
    heard_switch: float = 0.0  # How far a front end's own word on a change is taken.

    birth: float  # Evidence on which a new speaker is tried, in provisional labels only,
    confirmation: float  # on which that speaker enters final labels,
    confirmation_seconds: float  # given this much speech,
    doubt: float  # below which a speaker on trial is dropped,
    merge: float  # below which two speakers are one,
    split: float  # and on which one speaker's past is parted in two.

    confidence: tuple[float, float, float, float, float] = (0, 0.3, 0.5, 0.2, 0.6)  # See `Labelling`.
    naming: float = 0.6  # The similarity from which a speaker is taken to be an enrolled voice.

    def chosen(self, settings: Settings) -> Self:
        names = ("method", "data_window", "score_window", "mean_turn")
        return replace(self, **{name: value for name in names if (value := getattr(settings, name)) is not None})

    def lcm(self, *scorers: Scorer) -> Lcm:
        return Lcm(scorers, self.score_window, self.change_rate, self.memory, smoothed=self.mean_turn > 0)

    def scorers(self, plda: Plda) -> tuple[Scorer, ...]:
        by_plda: Scorer = lambda windows, speakers: self.kappa * plda.scores(windows, speakers)  # noqa: E731
        by_svm: Scorer = lambda windows, speakers: SVM_KAPPA * svm_scores(windows, speakers)  # noqa: E731
        return {"plda": (by_plda,), "svm": (by_svm,), "hybrid": (by_plda, by_svm)}[self.method]
