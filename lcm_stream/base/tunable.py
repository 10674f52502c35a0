"""The constants that `lcm-stream tune` fits, and the content of the file that holds them."""

from collections.abc import Mapping
from typing import Any

from lcm_stream.errors import LcmStreamError

TUNING_VERSION = 2

Constants = dict[str, dict[str, float]]  # By part of a `Tuning`, and then by name.

# Of the evidence that two speakers are two people.
TERMS = (
    *("bias", "voice_distance", "voice_angle", "timbre_distance", "within", "between", "towards", "narrow_band"),
    *("seconds", "turn_length", "substance", "density", "boundary", "alternation", "returns", "noise_change"),
    *("third", "arrivals"),
)

# The least and the most that each may be. models/interface/tuning.py says what they mean.
LIMITS: dict[str, dict[str, tuple[float, float]]] = {
    "speech": {
        "threshold": (0.01, 0.99),
        "least_speech": (0, 2),
        "padding": (0, 0.5),
        "own_pause": (0, 2.5),
        "shared_pause": (0, 2.5),
        "open_pause": (0, 2.5),
        "overlap_threshold": (0.01, 1),
    },
    "calibration": {
        "within": (0.01, 20),
        "context": (0.01, 20),
        "drift": (0.001, 2),
        "between": (0.01, 2),
        "freedom": (1, 200),
        "level_drift": (0, 2),
        "noise_drift": (0, 2),
        "timbre_spread": (0.001, 100),
        "timbre_weight": (0, 50),
    },
    "estimation": {"kappa": (0.01, 1000), "mean_turn": (0, 3600), "pause_switch": (0, 0.5), "heard_switch": (0, 1)},
    "evidence": dict.fromkeys(TERMS, (-100, 100)),
    "counting": {"newcomer": (-50, 50), "hindsight": (-50, 50), "proposal": (-50, 50)},
    "confidence": {"bias": (-20, 20), "posterior": (-5, 5), "seconds": (-5, 5), "second_label": (0, 1)},
}
_COUNTING_OF_VERSION_1: dict[str, tuple[float, float]] = {
    **dict.fromkeys(("newcomer", "hindsight"), (-20, 20)),
    **dict.fromkeys(("caution", "crowd", "boundary_weight", "turn_weight"), (0, 10)),
}
_LIMITS_OF_VERSIONS = {
    1: {part: limits for part, limits in LIMITS.items() if part != "evidence"} | {"counting": _COUNTING_OF_VERSION_1},
    TUNING_VERSION: LIMITS,
}


def checked_tuning(content: object) -> dict[str, Any]:
    """Return the `version`, `model` and `constants` of a tuning file's content, and refuse any that is wrong."""
    if not isinstance(content, Mapping) or not {"version", "model", "constants"} <= content.keys():
        raise _refusal("must have a version, a model and constants, as `lcm-stream tune` writes them")
    if isinstance(version := content["version"], int) and version > TUNING_VERSION:
        raise _refusal(f"has format version {version!r:.20}; upgrade lcm-stream")
    if version not in tuple(_LIMITS_OF_VERSIONS):
        raise _refusal(f"must have the number 1 or {TUNING_VERSION} for its version, not {version!r:.20}")
    if not isinstance(content["model"], str) or len(content["model"]) > 200:
        raise _refusal("must name its model by a fingerprint")
    limits = _LIMITS_OF_VERSIONS[version]
    constants = {
        part: {
            name: _number(f"{part}.{name}", value, *limits[part][name])
            for name, value in _known(values, limits[part], part).items()
        }
        for part, values in _known(content["constants"], limits, "constants").items()
    }
    return {"version": int(version), "model": content["model"], "constants": constants}


def _known(values: object, known: Mapping[str, Any], where: str) -> Mapping[str, Any]:
    if not isinstance(values, Mapping):
        raise _refusal(f"must have a table under {where}, not {values!r:.40}")
    if unknown := [key for key in values if key not in known]:
        raise _refusal(f"has {unknown[0]!r:.40} under {where}, which can hold: {', '.join(known)}")
    return values


def _number(name: str, value: object, least: float, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not least <= value <= most:
        raise _refusal(f"must have a number from {least:g} to {most:g} for {name}, not {value!r:.40}")
    return float(value)


def _refusal(problem: str) -> LcmStreamError:
    return LcmStreamError(f"the tuning {problem}", "bad_settings")
