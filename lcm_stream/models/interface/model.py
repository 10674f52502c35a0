"""What the engine needs of a model."""

from abc import ABC, abstractmethod
from typing import Any

from lcm_stream.errors import warn
from lcm_stream.models.interface.front_end import FrontEnd
from lcm_stream.models.interface.tuning import Tuning
from lcm_stream.models.interface.voice_space import VoiceSpace
from lcm_stream.settings import Settings

# The paper's best system. Its SVM needs a longer window than the PLDA does, and some memory.
PAPERS_ESTIMATION = {"method": "hybrid", "data_window": 1.25, "memory": 0.5}


class Model(ABC):
    """Read-only, so that one can serve any number of streams."""

    fingerprint: str  # A checkpoint fits only the model that it was made with.
    width: int  # Of a segment's statistics.
    tuning: Tuning
    usual_start = "auto"  # Of the LCM on a whole recording.
    voice_spaces: tuple[VoiceSpace, ...]  # One for each kind of voice that it can name. It enrolls in the first.

    @abstractmethod
    def front_end(self, detector: str) -> FrontEnd: ...

    def for_recordings(self) -> "Model":
        """Return the model to hear whole recordings with. Its front end may wait as long as it likes."""
        return self

    def as_in_0_2_0(self) -> "Model":
        """Return the model with the front end that release 0.2.0 had."""
        return self

    @property
    def identity(self) -> str:
        """The fingerprint of the embedding that says who is who. Voices and tuning files carry it."""
        return self.voice_spaces[0].fingerprint

    def whole_recording_estimation(self, method: str | None) -> dict[str, Any]:
        """Return what the LCM's step does otherwise than in a stream."""
        return {} if method in (None, "plda") else PAPERS_ESTIMATION

    def tuning_for(self, settings: Settings, whole_recording: bool = False) -> Tuning:
        """Return the model's constants, with those that the user chose in their place."""
        tuning = self.tuning
        if whole_recording:
            tuning = tuning.with_constants({"estimation": self.whole_recording_estimation(settings.method)})
        if settings.tuning and settings.tuning["model"] == self.identity:
            tuning = tuning.with_file(settings.tuning)
        elif settings.tuning:
            warn(f"the tuning is left out: it is for the model {settings.tuning['model']!r}, not {self.identity}")
        names = ("method", "data_window", "score_window", "mean_turn")
        choices = {name: value for name in names if (value := getattr(settings, name)) is not None}
        return tuning.with_constants({"estimation": choices})
