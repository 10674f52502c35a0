"""What the engine needs of a model."""

from abc import ABC, abstractmethod

from lcm_stream.base.arrays import Floats
from lcm_stream.lcm.front_end import FrontEnd
from lcm_stream.lcm.tuning import Tuning


class Model(ABC):
    """Read-only, so that one can serve any number of streams."""

    fingerprint: str  # Voices and checkpoints fit only the model that they were made with.
    width: int  # Of a segment's statistics.
    voice_space: Floats  # Takes a vector to where voices from different recordings are compared.
    tuning: Tuning
    offline_tuning: Tuning  # For whole recordings.

    @abstractmethod
    def front_end(self, detector: str) -> FrontEnd: ...
