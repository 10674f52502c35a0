"""lcm-stream says who is speaking, live.

The names here and in `lcm_stream.clients` are the public ones; the modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lcm_stream.engine.offline.diarize import diarize
    from lcm_stream.engine.stream.diarizer import Diarizer
    from lcm_stream.errors import LcmStreamError, LcmStreamWarning
    from lcm_stream.events import End, Error, Event, Final, Gap, Provisional, Revised, Speaker, Status, Turn
    from lcm_stream.files.transcripts.streaming import Word, WordLabeller
    from lcm_stream.settings import Settings
    from lcm_stream.timeline import Timeline, to_annotation

__all__ = [
    "Diarizer",
    "End",
    "Error",
    "Event",
    "Final",
    "Gap",
    "LcmStreamError",
    "LcmStreamWarning",
    "Provisional",
    "Revised",
    "Settings",
    "Speaker",
    "Status",
    "Timeline",
    "Turn",
    "Word",
    "WordLabeller",
    "diarize",
    "to_annotation",
]

_MODULES = {
    "engine.offline.diarize": ("diarize",),
    "engine.stream.diarizer": ("Diarizer",),
    "errors": ("LcmStreamError", "LcmStreamWarning"),
    "events": ("End", "Error", "Event", "Final", "Gap", "Provisional", "Revised", "Speaker", "Status", "Turn"),
    "files.transcripts.streaming": ("Word", "WordLabeller"),
    "settings": ("Settings",),
    "timeline": ("Timeline", "to_annotation"),
}


def __getattr__(name: str) -> Any:
    """Import a public name on first use, since the command line must first catch Ctrl-C and set NumPy's threads."""
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
