"""lcm-stream says who is speaking, live.

The names here and in `lcm_stream.clients` are the public ones; the modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lcm_stream.errors import LcmStreamError, LcmStreamWarning
from lcm_stream.events import End, Error, Event, Final, Gap, Provisional, Revised, Speaker, Status, Turn
from lcm_stream.settings import Settings
from lcm_stream.timeline import Timeline, to_annotation

if TYPE_CHECKING:
    from lcm_stream.engine.offline.diarize import diarize
    from lcm_stream.engine.stream.diarizer import Diarizer
    from lcm_stream.files.transcripts.streaming import Word, WordLabeller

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

_NEED_NUMPY = {
    "Diarizer": "engine.stream.diarizer",
    "diarize": "engine.offline.diarize",
    "Word": "files.transcripts.streaming",
    "WordLabeller": "files.transcripts.streaming",
}


def __getattr__(name: str) -> Any:
    """Import a public name on first use, since the command line must set up NumPy's threads before NumPy loads."""
    if name not in _NEED_NUMPY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_NEED_NUMPY[name]}"), name)
