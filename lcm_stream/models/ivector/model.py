"""The i-vector model."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from lcm_stream.base.arrays import Floats
from lcm_stream.lcm.model import Model
from lcm_stream.models.features.cepstra import Features, FeatureShape
from lcm_stream.models.ivector.extractor import Extractor
from lcm_stream.models.ivector.front_end import IvectorFrontEnd, Summarise, length_normalised
from lcm_stream.models.ivector.tuning import IVECTOR_OFFLINE_TUNING, IVECTOR_TUNING
from lcm_stream.models.ivector.ubm import Ubm
from lcm_stream.models.speech.entropy import EntropyDetector
from lcm_stream.models.speech.learned import LearnedDetector, Perceptron


@dataclass
class IvectorModel(Model):
    shape: FeatureShape
    ubm: Ubm
    total_variability: Floats
    extractor: Extractor
    voice_space: Floats
    detector: Perceptron
    about: dict[str, Any]  # How it was trained.

    def __post_init__(self) -> None:
        self.width = self.extractor.projection.shape[1] + 1
        self.tuning, self.offline_tuning = IVECTOR_TUNING, IVECTOR_OFFLINE_TUNING
        self.fingerprint = f"ivector-{hashlib.sha256(self.extractor.projection.tobytes()).hexdigest()[:16]}"

    @cached_property
    def _features(self) -> Features:
        return Features(self.shape)

    def front_end(self, detector: str, summarise: Summarise | None = None) -> IvectorFrontEnd:
        speech = EntropyDetector() if detector == "entropy" else LearnedDetector(self.detector)
        return IvectorFrontEnd(self._features, speech, summarise or self._summarise)

    def _summarise(self, features: Floats, weights: Floats) -> Floats:
        return length_normalised(self.extractor.statistics(features, weights))
