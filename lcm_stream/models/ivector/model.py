"""The paper's i-vector model, on PLP features."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.models.features.cepstra import Features, FeatureShape
from lcm_stream.models.interface.model import PAPERS_ESTIMATION, Model
from lcm_stream.models.interface.voice_space import VoiceSpace
from lcm_stream.models.ivector.extractor import Extractor
from lcm_stream.models.ivector.front_end import IvectorFrontEnd, Summarise, length_normalised
from lcm_stream.models.ivector.ubm import Ubm
from lcm_stream.models.shipped import tuning_of, with_cohort
from lcm_stream.models.speech.entropy import EntropyDetector
from lcm_stream.models.speech.learned import LearnedDetector, Perceptron

_THRESHOLD_WITHOUT_COHORT = 0.62


@dataclass(eq=False)
class IvectorModel(Model):
    shape: FeatureShape
    ubm: Ubm
    total_variability: Floats
    extractor: Extractor
    voice_space: Floats
    detector: Perceptron
    about: dict[str, Any]  # How it was trained.

    usual_start = "soft"

    def __post_init__(self) -> None:
        self.width = self.extractor.projection.shape[1] + 1
        self.fingerprint = f"ivector-{hashlib.sha256(self.extractor.projection.tobytes()).hexdigest()[:16]}"
        self.tuning = tuning_of("plp", self.fingerprint)
        space = VoiceSpace(
            fingerprint=self.fingerprint,
            columns=slice(self.width - 1),
            threshold=_THRESHOLD_WITHOUT_COHORT,
            whitening=self.voice_space,
        )
        self.voice_spaces = (with_cohort(space, self.fingerprint),)

    @cached_property
    def _features(self) -> Features:
        return Features(self.shape)

    def whole_recording_estimation(self, method: str | None) -> dict[str, Any]:
        return PAPERS_ESTIMATION

    def front_end(self, detector: str, baseline: Summarise | None = None) -> IvectorFrontEnd:
        """Return a new stream's front end.

        `baseline` computes a baseline method's statistics, which then come before the model's in each row.
        """

        def summarise(features: Floats, weights: Floats) -> Floats:
            statistics = length_normalised(self.extractor.statistics(features, weights))
            return np.hstack([baseline(features, weights), statistics]) if baseline else statistics

        return self.front_end_with(detector, summarise)

    def front_end_with(self, detector: str, summarise: Summarise) -> IvectorFrontEnd:
        """Return a front end with the model's features and speech detection, whose rows are `summarise`'s alone."""
        speech = EntropyDetector() if detector == "entropy" else LearnedDetector(self.detector)
        return IvectorFrontEnd(self._features, speech, summarise)
