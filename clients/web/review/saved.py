"""Keeps a file's corrections on disk, so that they are back when the same file is opened again."""

import asyncio
import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from weakref import WeakValueDictionary

from lcm_stream.base.atomic import write_file
from lcm_stream.base.cache import cache_folder
from lcm_stream.clients.web.review.corrections import Corrections
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.events import Turn

_VERSION = 1


class SavedCorrections:
    """Edits count turns, so they are filed under a digest of the turns, and never meet any others."""

    def __init__(self) -> None:
        # A file that is open twice has one list of edits, or each would save over the other's.
        self._open: WeakValueDictionary[Path, Corrections] = WeakValueDictionary()
        self._writing = asyncio.Lock()

    def load(self, turns: Sequence[Turn]) -> Corrections:
        path = _path_for(turns)
        return self._open.get(path) or self._open.setdefault(path, _read(path, turns))

    async def save(self, corrections: Corrections) -> None:
        async with self._writing:
            content = json.dumps({"v": _VERSION, "edits": corrections.edits})
            await asyncio.to_thread(write_file, _path_for(corrections.original), content, private=True)


def _path_for(turns: Sequence[Turn]) -> Path:
    outline = "".join(f"{turn.start:.2f} {turn.end:.2f} {turn.speaker}\n" for turn in turns)
    return cache_folder() / "corrections" / f"{hashlib.sha256(outline.encode()).hexdigest()[:32]}.json"


def _read(path: Path, turns: Sequence[Turn]) -> Corrections:
    try:
        if (content := json.loads(path.read_bytes()))["v"] != _VERSION:
            raise LcmStreamError("they are of a later release")
        return Corrections(turns, content["edits"])
    except (FileNotFoundError, NotADirectoryError):
        pass
    except (OSError, ValueError, LookupError, TypeError, LcmStreamError) as error:
        warn(f"the earlier corrections in {path} cannot be read: {error}")
    return Corrections(turns)
