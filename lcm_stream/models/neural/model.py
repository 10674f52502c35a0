"""The neural model."""

from lcm_stream.models.interface.front_end import FrontEnd
from lcm_stream.models.interface.model import Model
from lcm_stream.models.interface.voice_space import VoiceSpace
from lcm_stream.models.neural.front_end import NeuralFrontEnd
from lcm_stream.models.neural.listener import QUIET, Listener
from lcm_stream.models.neural.networks import Networks
from lcm_stream.models.neural.triggers import RecordingTrigger, StreamTrigger
from lcm_stream.models.shipped import tuning_of, with_cohort

_THRESHOLD_WITHOUT_COHORT = 0.65


class NeuralModel(Model):
    """The embedder names people. The `ivectors` help to count them, and to place the boundaries between turns."""

    def __init__(self, networks: Networks, ivectors: Model, whole: bool = False, quiet: float = QUIET) -> None:
        self._networks, self._ivectors, self._whole, self._quiet = networks, ivectors, whole, quiet
        both = f"{networks.fingerprint}+{ivectors.fingerprint}"
        self.fingerprint = both + "+whole" * whole
        self.width = networks.dimensions + ivectors.width
        columns = slice(networks.dimensions)
        space = VoiceSpace(fingerprint=networks.fingerprint, columns=columns, threshold=_THRESHOLD_WITHOUT_COHORT)
        self.voice_spaces = (with_cohort(space, both),)
        # Short stretches of anyone's speech lean one way, the more so the worse they sound.
        common, sound = self.voice_spaces[0].common_direction(), slice(networks.dimensions, self.width - 1)
        self.tuning = tuning_of("neural", both, dimensions=networks.dimensions, common=common, sound_columns=sound)

    def beside(self, ivectors: Model) -> "NeuralModel":
        """Return the same networks with other i-vectors."""
        return NeuralModel(self._networks, ivectors)

    def for_recordings(self) -> Model:
        return NeuralModel(self._networks, self._ivectors, whole=True)

    def as_in_0_2_0(self) -> Model:
        return NeuralModel(self._networks, self._ivectors, self._whole, quiet=0)

    def front_end(self, detector: str) -> FrontEnd:
        networks, ivectors = self._networks, self._ivectors
        trigger = RecordingTrigger() if self._whole else StreamTrigger(ivectors.width)
        listener = Listener(networks.segment, networks.embed, networks.dimensions, trigger.reach, self._quiet)
        return NeuralFrontEnd(listener, trigger, ivectors.front_end(detector), ivectors.width)
