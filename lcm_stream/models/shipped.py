"""The files in the package: two models, the constants of each kind of model, the cohorts and the band shifts."""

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
from lcm_stream.models.interface.tuning import Confidence, Counting, EarlierCounting, Estimation, Evidence, Tuning
from lcm_stream.models.interface.voice_space import VoiceSpace

FOLDER = Path(__file__).with_name("data")
DEFAULT_MODEL, PLP_MODEL, COHORTS = FOLDER / "default.npz", FOLDER / "plp.npz", FOLDER / "cohorts.npz"
PLP_FINGERPRINT = "ivector-e3ef52b9227c52ea"
BAND_SHIFTS = FOLDER / "band_shifts.npz"
COHORTS_VERSION = BAND_SHIFTS_VERSION = 1
_EARLIER_COUNTING = {
    "default": EarlierCounting(3.29, 1.06, 1.8, 1.16, 1.19, 0.126),
    "neural": EarlierCounting(1.9, 1.27, 1.18, 1.5, 1.88, 0.086),
    "plp": EarlierCounting(0.112, 1.25, 1.81, 1.2, 1.32, 0.0822),
}


def tuning_of(kind: str, fingerprint: str, **columns: Any) -> Tuning:
    """Return a model's constants: its kind's, with its calibration's `columns`, and its band shift if that is known."""
    tuning = shipped_tuning(kind)
    calibration = replace(tuning.calibration, **columns).with_band_shift(_band_shifts().get(fingerprint))
    return replace(tuning, calibration=calibration)


@cache
def shipped_tuning(kind: str) -> Tuning:
    """Return what `lcm-stream tune` found for the model `default`, `neural` or `plp`."""
    constants: Constants = json.loads((FOLDER / f"{kind}.tuning.json").read_bytes())["constants"]
    parts: dict[str, Any] = {"speech": SpeechRules, "calibration": Calibration, "estimation": Estimation}
    parts |= {"evidence": Evidence, "counting": Counting, "confidence": Confidence}
    built = {name: part(**constants[name]) for name, part in parts.items()}
    return Tuning(**built, earlier_counting=_EARLIER_COUNTING[kind])


def with_cohort(space: VoiceSpace, fingerprint: str) -> VoiceSpace:
    """Return a model's space with its cohort, its threshold and its band shift, if the package has them."""
    header, cohorts = _cohorts()
    if fingerprint in _band_shifts():
        space = replace(space, band_shift=_band_shifts()[fingerprint][space.columns])
    if space.fingerprint not in cohorts:
        return space
    return replace(space, cohort=cohorts[space.fingerprint], **header["spaces"][space.fingerprint])


@cache
def _cohorts() -> tuple[dict[str, Any], dict[str, Floats]]:
    return read_archive(COHORTS, {COHORTS_VERSION: lambda header, arrays: (header, arrays)})


@cache
def _band_shifts() -> dict[str, Floats]:
    return read_archive(BAND_SHIFTS, {BAND_SHIFTS_VERSION: lambda _, arrays: arrays})
