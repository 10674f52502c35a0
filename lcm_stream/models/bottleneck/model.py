"""The bottleneck i-vector model, and its form in a model file."""

import hashlib
from typing import Any

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.models.archive import archive_bytes
from lcm_stream.models.bottleneck.architecture import CEPSTRA, COMPONENTS, DIMENSIONS, FEATURES, LAYERS, LEARNED_TIMBRE
from lcm_stream.models.bottleneck.front_end import BottleneckFrontEnd
from lcm_stream.models.bottleneck.network import Network
from lcm_stream.models.interface.model import Model
from lcm_stream.models.interface.voice_space import VoiceSpace
from lcm_stream.models.shipped import tuning_of, with_cohort

BOTTLENECK_VERSION = 3
_THRESHOLD_WITHOUT_COHORT = 0.75


class BottleneckModel(Model):
    def __init__(self, about: dict[str, Any], arrays: dict[str, Floats]) -> None:
        """`about` says how it was trained."""
        if {name: array.shape for name, array in arrays.items()} != _shapes():
            raise ValueError("the arrays do not fit the network")
        self.about, self.arrays, self._network = about, arrays, Network(arrays)
        has_timbre = arrays["timbre_weights"].any()
        telling = arrays["projection"].tobytes() + (arrays["timbre_weights"].tobytes() if has_timbre else b"")
        self.fingerprint = f"bottleneck-{hashlib.sha256(telling).hexdigest()[:16]}"
        timbre = slice(DIMENSIONS, DIMENSIONS + LEARNED_TIMBRE + CEPSTRA)
        self.width = timbre.stop + 1
        columns: dict[str, Any] = {"dimensions": DIMENSIONS}
        columns |= {"timbre_columns": timbre, "sound_columns": timbre} if has_timbre else {}
        self.tuning = tuning_of("default", self.fingerprint, **columns)
        # Students who learned the same targets can name each other's voices.
        identity = str(about.get("voices_of", self.fingerprint))
        space = VoiceSpace(fingerprint=identity, columns=slice(DIMENSIONS), threshold=_THRESHOLD_WITHOUT_COHORT)
        self.voice_spaces = (with_cohort(space, self.fingerprint),)

    def front_end(self, detector: str) -> BottleneckFrontEnd:
        return BottleneckFrontEnd(self._network, by_entropy=detector == "entropy")


def _shapes() -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {"projection": (COMPONENTS * (FEATURES + 1), DIMENSIONS)}
    for layer in LAYERS:
        shapes |= {f"{layer.name}_weights": (layer.taps, layer.outputs), f"{layer.name}_biases": (layer.outputs,)}
    return shapes


def with_no_timbre(arrays: dict[str, Floats]) -> dict[str, Floats]:
    """Return the weights of a network that lacks the layers for timbre, with zeros for those."""
    missing = {name: shape for name, shape in _shapes().items() if name.startswith(("timbre", "cepstrum"))}
    return {name: np.zeros(shape, np.float32) for name, shape in missing.items()} | arrays


def assemble_bottleneck(header: dict[str, Any], arrays: dict[str, Floats]) -> BottleneckModel:
    """Return the model in a file. Version 2 had no timbre."""
    return BottleneckModel(dict(header["about"]), with_no_timbre(arrays) if header["version"] == 2 else arrays)


def bottleneck_bytes(about: dict[str, Any], arrays: dict[str, Floats]) -> bytes:
    """Return the content of a model file. The network is trained in 16 bits, so it is stored in as many."""
    halves = {name: array.astype(np.float16) for name, array in arrays.items()}
    return archive_bytes({"version": BOTTLENECK_VERSION, "about": about}, halves)
