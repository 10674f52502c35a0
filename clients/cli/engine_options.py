"""The options shared by every command that diarizes."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import typer

from lcm_stream.files.tuning import read_tuning
from lcm_stream.settings import Settings

LAYOUT_HELP = "What several channels are: auto, mix, separate (each has its own people) or array (in one room)."
_DEFAULTS = Settings()
_OPTIONS: dict[str, tuple[type, str, str]] = {
    "speakers": (int, "N", "How many people speak. Found if not given."),
    "min_speakers": (int, "N", "The fewest speakers that there are."),
    "max_speakers": (int, "N", f"The most speakers to find ({_DEFAULTS.max_speakers} if not given)."),
    "model": (str, "NAME|PATH", "default, neural, plp, or a model file."),
    "tuning": (Path, "FILE", "Constants from `lcm-stream tune`, in place of the model's own."),
    "voices": (Path, "DIR", "Name the people enrolled in this folder."),
    "layout": (str, "NAME", LAYOUT_HELP),
    "latency": (float, "S", f"Seconds until a provisional label ({_DEFAULTS.latency:g} if not given)."),
    "final_latency": (float, "S", f"Seconds until a final label ({_DEFAULTS.final_latency:g} if not given)."),
    "method": (str, "NAME", "Scoring: plda, svm or hybrid; diarize also has vb and bic."),
    "data_window": (float, "S", "Seconds of audio behind each segment's vector; 0 turns the window off."),
    "score_window": (float, "S", "Seconds on each side over which scores are shared; 0 turns the window off."),
    "mean_turn": (float, "S", "The turn length that HMM smoothing expects; 0 turns smoothing off."),
    "detector": (str, "NAME", "Speech detection: model, or entropy (energy and spectral entropy)."),
}


@dataclass(frozen=True)
class EngineOptions:
    """What the user typed, and nothing else, so that a config file or a daemon can supply the rest."""

    given: dict[str, Any] = field(default_factory=dict)
    model: str | None = None
    voices: Path | None = None

    @property
    def settings(self) -> Settings:
        return Settings.from_map(self.given)


def with_engine_options(
    *, without: tuple[str, ...] = (), hidden: tuple[str, ...] = ()
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Replace a command's `engine: EngineOptions` parameter with the shared options.

    The `hidden` ones have no effect on it, but earlier releases took them.
    """
    names = [name for name in _OPTIONS if name not in without]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            given = {name: value for name in names if (value := arguments.pop(name)) is not None}
            model, voices = given.pop("model", None), given.pop("voices", None)
            if "tuning" in given:
                given["tuning"] = read_tuning(given["tuning"])
            command(engine=EngineOptions(given, model, voices), **arguments)

        signature = inspect.signature(command, eval_str=True)
        parameters = [parameter for name, parameter in signature.parameters.items() if name != "engine"]
        parameters += [_parameter(name, name in hidden) for name in names]
        run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _parameter(name: str, is_hidden: bool) -> inspect.Parameter:
    kind, metavar, text = _OPTIONS[name]
    option = typer.Option(
        f"--{name.replace('_', '-')}", metavar=metavar, help=text, show_default=False, hidden=is_hidden
    )
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option]
    )
