"""What a user can choose about diarization."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self

from lcm_stream.base.clock import BLOCK_SECONDS
from lcm_stream.base.limits import MAX_LATENCY, MAX_SPEAKERS, MAX_WINDOW
from lcm_stream.base.tunable import checked_tuning
from lcm_stream.errors import LcmStreamError

LCM_METHODS = ("plda", "svm", "hybrid")
BASELINE_METHODS = ("vb", "bic")
LAYOUTS = ("auto", "mix", "separate", "array")
DETECTORS = ("model", "entropy")
_NEWER = {"min_speakers": None, "tuning": None, "layout": "auto"}  # With their defaults.


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Plain, checked values, safe to take from a network. Times are seconds; None leaves the choice to the model."""

    speakers: int | None = None  # In a stream this is a ceiling until everyone has spoken.
    max_speakers: int = MAX_SPEAKERS
    min_speakers: int | None = None  # In a stream, so many are found more readily.
    latency: float = 1.0
    final_latency: float = 5.0
    method: str | None = None  # The baselines need a whole recording.
    data_window: float | None = None  # Its whole length; 0 turns it off.
    score_window: float | None = None  # Its reach on each side; 0 turns it off.
    mean_turn: float | None = None  # The turn length that the HMM expects; 0 turns it off.
    detector: str = "model"
    layout: str = "auto"  # What several channels are: one sound, each its own people, or microphones in a room.
    tuning: Mapping[str, Any] | None = field(default=None, hash=False)  # The content of a file from `lcm-stream tune`.

    def __post_init__(self) -> None:
        if self.speakers is not None:
            _check_number("speakers", self.speakers, 1, MAX_SPEAKERS, whole=True)
        _check_number("max_speakers", self.max_speakers, 1, MAX_SPEAKERS, whole=True)
        if self.min_speakers is not None:
            _check_number("min_speakers", self.min_speakers, 1, self.speaker_ceiling, whole=True)
        _check_number("latency", self.latency, BLOCK_SECONDS, MAX_LATENCY)
        _check_number("final_latency", self.final_latency, self.latency, MAX_LATENCY)
        for name, most in (("data_window", MAX_WINDOW), ("score_window", MAX_WINDOW), ("mean_turn", 3600)):
            if getattr(self, name) is not None:
                _check_number(name, getattr(self, name), 0, most)
        if self.method is not None:
            _check_choice("method", self.method, LCM_METHODS + BASELINE_METHODS)
        _check_choice("detector", self.detector, DETECTORS)
        _check_choice("layout", self.layout, LAYOUTS)
        if self.tuning is not None:
            object.__setattr__(self, "tuning", checked_tuning(self.tuning))

    @property
    def speaker_ceiling(self) -> int:
        return self.speakers or self.max_speakers

    @property
    def speaker_floor(self) -> int:
        """How many people are known to be there."""
        return self.speakers or self.min_speakers or 1

    def require_streaming(self) -> Self:
        if self.method in BASELINE_METHODS:
            raise LcmStreamError(f"the method {self.method} needs a whole recording: use diarize", "bad_settings")
        return self

    def to_map(self) -> dict[str, Any]:
        """Return the settings as plain values. Newer ones are left out unless set, since older daemons refuse them."""
        return {name: value for name, value in asdict(self).items() if (name, value) not in _NEWER.items()}

    @classmethod
    def from_map(cls, values: Mapping[str, Any]) -> Self:
        known = [setting.name for setting in fields(cls)]
        for key in values:
            _check_choice("a setting's name", key, tuple(known))
        latency, final = values.get("latency"), values.get("final_latency")
        # One latency given alone takes the other's default along, rather than clash with it.
        if final is None and isinstance(latency, int | float) and latency > cls.final_latency:
            values = {**values, "final_latency": latency}
        if latency is None and isinstance(final, int | float) and BLOCK_SECONDS <= final < cls.latency:
            values = {**values, "latency": final}
        return cls(**values)


def _check_number(name: str, value: object, least: float, most: float, whole: bool = False) -> None:
    is_number = isinstance(value, int if whole else int | float) and not isinstance(value, bool)
    if not (is_number and least <= value <= most):  # type: ignore[operator]
        kind = "a whole number" if whole else "a number of seconds"
        raise LcmStreamError(f"{name} must be {kind} from {least:g} to {most:g}, not {value!r:.40}", "bad_settings")


def _check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise LcmStreamError(f"{name} must be one of {', '.join(choices)}, not {value!r:.40}", "bad_settings")
