"""The neural model."""

from lcm_stream.lcm.front_end import FrontEnd
from lcm_stream.lcm.model import Model
from lcm_stream.lcm.voice_space import VoiceSpace
from lcm_stream.models.neural.front_end import NeuralFrontEnd
from lcm_stream.models.neural.fusion import FusedFrontEnd
from lcm_stream.models.neural.networks import Networks
from lcm_stream.models.shipped import shipped_tuning, with_cohort

_IVECTOR_WEIGHT = 1.25
_THRESHOLD_WITHOUT_COHORT = 0.65


class NeuralModel(Model):
    """The embedder alone says who is who. The `ivectors` only help to place the boundaries between turns."""

    def __init__(self, networks: Networks, ivectors: Model, weight: float = _IVECTOR_WEIGHT) -> None:
        self._networks, self._ivectors, self._weight = networks, ivectors, weight
        self.fingerprint = f"{networks.fingerprint}+{ivectors.fingerprint}"
        self.width = networks.dimensions + ivectors.width
        self.tuning = shipped_tuning("neural").with_constants({"calibration": {"dimensions": networks.dimensions}})
        columns = slice(networks.dimensions)
        space = VoiceSpace(fingerprint=networks.fingerprint, columns=columns, threshold=_THRESHOLD_WITHOUT_COHORT)
        self.voice_spaces = (with_cohort(space),)

    def beside(self, ivectors: Model, weight: float) -> "NeuralModel":
        """Return the same networks with other i-vectors."""
        return NeuralModel(self._networks, ivectors, weight)

    def front_end(self, detector: str) -> FrontEnd:
        networks = NeuralFrontEnd(self._networks.segment, self._networks.embed, self._networks.dimensions)
        return FusedFrontEnd(networks, self._ivectors.front_end(detector), self._ivectors.width, self._weight)
