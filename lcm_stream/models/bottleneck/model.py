"""The bottleneck i-vector model, and its form in a model file."""

import hashlib
from typing import Any

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.lcm.model import Model
from lcm_stream.lcm.voice_space import VoiceSpace
from lcm_stream.models.archive import archive_bytes
from lcm_stream.models.bottleneck.architecture import COMPONENTS, DIMENSIONS, FEATURES, LAYERS
from lcm_stream.models.bottleneck.front_end import BottleneckFrontEnd
from lcm_stream.models.bottleneck.network import Network
from lcm_stream.models.shipped import shipped_tuning, with_cohort

BOTTLENECK_VERSION = 2
_THRESHOLD_WITHOUT_COHORT = 0.75


class BottleneckModel(Model):
    def __init__(self, about: dict[str, Any], arrays: dict[str, Floats]) -> None:
        """`about` says how it was trained."""
        shapes: dict[str, tuple[int, ...]] = {"projection": (COMPONENTS * (FEATURES + 1), DIMENSIONS)}
        for layer in LAYERS:
            shapes |= {f"{layer.name}_weights": (layer.taps, layer.outputs), f"{layer.name}_biases": (layer.outputs,)}
        if {name: array.shape for name, array in arrays.items()} != shapes:
            raise ValueError("the arrays do not fit the network")
        self.about, self.arrays, self._network = about, arrays, Network(arrays)
        self.fingerprint = f"bottleneck-{hashlib.sha256(arrays['projection'].tobytes()).hexdigest()[:16]}"
        self.width, self.tuning = DIMENSIONS + 1, shipped_tuning("default")
        space = VoiceSpace(fingerprint=self.fingerprint, columns=slice(DIMENSIONS), threshold=_THRESHOLD_WITHOUT_COHORT)
        self.voice_spaces = (with_cohort(space),)

    def front_end(self, detector: str) -> BottleneckFrontEnd:
        return BottleneckFrontEnd(self._network, by_entropy=detector == "entropy")


def assemble_bottleneck(header: dict[str, Any], arrays: dict[str, Floats]) -> BottleneckModel:
    return BottleneckModel(dict(header["about"]), arrays)


def bottleneck_bytes(about: dict[str, Any], arrays: dict[str, Floats]) -> bytes:
    """Return the content of a model file. The network is trained in 16 bits, so it is stored in as many."""
    halves = {name: array.astype(np.float16) for name, array in arrays.items()}
    return archive_bytes({"version": BOTTLENECK_VERSION, "about": about}, halves)
