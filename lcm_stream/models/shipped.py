"""The files in the package: two models, the constants of each kind of model, and the cohorts for naming."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from lcm_stream.base.arrays import Floats
from lcm_stream.base.tunable import Constants
from lcm_stream.models.archive import read_archive
from lcm_stream.models.interface.calibration import Calibration
from lcm_stream.models.interface.speech import SpeechRules
from lcm_stream.models.interface.tuning import Confidence, Counting, Estimation, Tuning
from lcm_stream.models.interface.voice_space import VoiceSpace

FOLDER = Path(__file__).with_name("data")
DEFAULT_MODEL, PLP_MODEL, COHORTS = FOLDER / "default.npz", FOLDER / "plp.npz", FOLDER / "cohorts.npz"
PLP_FINGERPRINT = "ivector-e3ef52b9227c52ea"
COHORTS_VERSION = 1


@cache
def shipped_tuning(kind: str) -> Tuning:
    """Return what `lcm-stream tune` found for the model `default`, `neural` or `plp`."""
    constants: Constants = json.loads((FOLDER / f"{kind}.tuning.json").read_bytes())["constants"]
    parts: dict[str, Any] = {"speech": SpeechRules, "calibration": Calibration, "estimation": Estimation}
    parts |= {"counting": Counting, "confidence": Confidence}
    return Tuning(**{name: part(**constants[name]) for name, part in parts.items()})


def with_cohort(space: VoiceSpace) -> VoiceSpace:
    """Return the space with its cohort and the threshold that goes with it, if the package has them."""
    header, cohorts = _cohorts()
    if space.fingerprint not in cohorts:
        return space
    return replace(space, cohort=cohorts[space.fingerprint], **header["spaces"][space.fingerprint])


@cache
def _cohorts() -> tuple[dict[str, Any], dict[str, Floats]]:
    return read_archive(COHORTS, {COHORTS_VERSION: lambda header, arrays: (header, arrays)})
