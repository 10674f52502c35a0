"""From a block of samples to speech and i-vector statistics."""

from collections.abc import Callable

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_FRAMES, BLOCK_SEGMENTS, FRAMES_PER_SECOND
from lcm_stream.base.state import schema
from lcm_stream.models.features.cepstra import DELTA_REACH, Features
from lcm_stream.models.features.spectrum import OVERHANG, power_spectra
from lcm_stream.models.interface.front_end import FrontEnd, Observation
from lcm_stream.models.speech.cues import DETECTOR_STRIDE
from lcm_stream.models.speech.entropy import EntropyDetector
from lcm_stream.models.speech.learned import LearnedDetector
from lcm_stream.models.speech.weights import NO_WEIGHT, speech_weights

# From features, and each frame's weight in seconds as (segment, frame), to a row of statistics a segment.
Summarise = Callable[[Floats, Floats], Floats]

_SHORT_SPEECH = 1.3  # Seconds, at which a vector is as much noise as voice.


def length_normalised(statistics: Floats) -> Floats:
    """Return each segment's vector at the usual length for its seconds, which tames their heavy tails."""
    vectors, seconds = statistics[:, :-1], statistics[:, -1]
    usual = seconds * (seconds + _SHORT_SPEECH) / (1 + _SHORT_SPEECH)
    vectors *= np.sqrt(usual / (np.vecdot(vectors, vectors) + 1e-12))[:, None]
    return statistics


class IvectorFrontEnd(FrontEnd):
    STATE = schema(overhang="_overhang", statics="_statics", detector="_detector")

    def __init__(self, features: Features, detector: LearnedDetector | EntropyDetector, summarise: Summarise) -> None:
        self._features, self._detector, self._summarise = features, detector, summarise
        self._overhang: Floats = np.zeros(OVERHANG, np.float32)
        self._statics: Floats = np.zeros((0, features.shape.order + 1), np.float32)

        # The rows of features in each segment; one that straddles two gives half to each.
        self._stride = stride = features.shape.stride
        rows = (np.arange(BLOCK_FRAMES) // stride).reshape(BLOCK_SEGMENTS, -1)
        members, frames = np.array([np.unique(own, return_counts=True) for own in rows]).transpose(1, 0, 2)
        self._members = members.ravel()
        self._seconds = (frames / FRAMES_PER_SECOND).astype(np.float32)
        self._their_frames = (members - DELTA_REACH) * stride - BLOCK_FRAMES
        self._silence = summarise(np.zeros((members.size, features.shape.width), np.float32), 0 * self._seconds)

    def push(self, block: Floats) -> Observation:
        samples = np.concatenate([self._overhang, block])
        self._overhang = samples[-OVERHANG:]
        spectra, spacing = power_spectra(samples, self._stride), DETECTOR_STRIDE // self._stride
        speech = self._detector.push(spectra[spacing - 1 :: spacing])
        chances = speech[self._their_frames]
        if np.maximum.reduce(chances, None) <= NO_WEIGHT:
            self._statics = self._statics[:0]
            return Observation(self._silence, speech)

        statics = self._features.statics(spectra)
        before = self._statics if len(self._statics) else statics[[0] * 2 * DELTA_REACH]
        self._statics = statics[-2 * DELTA_REACH :]
        features = self._features.with_deltas(np.concatenate([before, statics])).take(self._members, axis=0)
        weights = speech_weights(chances) * self._seconds
        return Observation(self._summarise(features, weights), speech)
