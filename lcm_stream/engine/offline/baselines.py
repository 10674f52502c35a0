"""The front end for the methods `vb` and `bic`, which work on PLP features whatever the model."""

from dataclasses import replace

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.engine.offline.bic import gaussian_statistics
from lcm_stream.engine.offline.vb import EigenvoiceScorer
from lcm_stream.errors import LcmStreamError
from lcm_stream.models.bottleneck.model import BottleneckModel
from lcm_stream.models.interface.front_end import FrontEnd, Observation, WrappingFrontEnd
from lcm_stream.models.interface.model import Model
from lcm_stream.models.interface.tuning import Tuning
from lcm_stream.models.ivector.model import IvectorModel
from lcm_stream.models.loading import load_model
from lcm_stream.settings import Settings


class Baseline:
    def __init__(self, method: str, model: Model) -> None:
        plp = load_model("plp") if isinstance(model, BottleneckModel) else model
        if not isinstance(plp, IvectorModel):
            raise LcmStreamError(f"the method {method} needs an i-vector model", "bad_settings")
        self._plp = plp
        self.eigenvoices = EigenvoiceScorer(plp) if method == "vb" else None

    def classical(self, tuning: Tuning, settings: Settings) -> Tuning:
        """Return the tuning for this method. VB has no windows unless asked, and does not multiply by the old Q."""
        estimation = {"data_window": settings.data_window or 0, "memory": 0}
        return tuning.with_constants({"estimation": estimation}) if self.eigenvoices else tuning

    def front_end(self, model: Model, detector: str) -> FrontEnd:
        """Return the model's front end, with the baseline's statistics before the model's in each row."""
        baseline = self.eigenvoices.statistics if self.eigenvoices else gaussian_statistics
        if model is self._plp:
            return self._plp.front_end(detector, baseline)
        return _Joined(self._plp.front_end_with(detector, baseline), model.front_end(detector))


class _Joined(WrappingFrontEnd):
    def __init__(self, plp: FrontEnd, main: FrontEnd) -> None:
        self._plp, self._main = plp, main

    @property
    def inner(self) -> FrontEnd:
        return self._main

    def extend(self, block: Floats, observation: Observation, is_last: bool) -> Observation:
        own = self._plp.push(block).statistics
        rows = np.zeros((len(observation.statistics), own.shape[1]), own.dtype)
        rows[-len(own) :] = own
        return replace(observation, statistics=np.concatenate([rows, observation.statistics], axis=1))
