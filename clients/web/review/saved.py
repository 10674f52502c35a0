"""Keeps a file's corrections on disk, so that they are back when the same file is opened again."""

import asyncio
import hashlib
import json
import secrets
from collections.abc import Sequence
from pathlib import Path
from weakref import WeakValueDictionary

from lcm_stream.base.atomic import write_file
from lcm_stream.base.cache import cache_folder
from lcm_stream.base.text import parse_json, read_text
from lcm_stream.clients.web.review.corrections import Corrections, Edit
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.events import Turn

_VERSION = 1


class SavedCorrections:
    """Edits count turns, so they are filed under a digest of the turns, and never meet any others."""

    def __init__(self) -> None:
        # A file that is open twice has one list of edits, or each would save over the other's.
        self._open: WeakValueDictionary[Path, Corrections] = WeakValueDictionary()
        self._unreadable: set[Path] = set()
        self._writing = asyncio.Lock()

    def load(self, turns: Sequence[Turn]) -> Corrections:
        path = _path_for(turns)
        return self._open.get(path) or self._open.setdefault(path, self._read(path, turns))

    async def save(self, corrections: Corrections) -> None:
        async with self._writing:
            path, content = _path_for(corrections.original), json.dumps({"v": _VERSION, "edits": corrections.edits})
            if path in self._unreadable:  # It may still hold someone's work.
                _set_aside(path)
                self._unreadable.discard(path)
            await asyncio.to_thread(write_file, path, content, private=True)

    def _read(self, path: Path, turns: Sequence[Turn]) -> Corrections:
        self._unreadable.discard(path)
        try:
            return Corrections(turns, _read_edits(path) if path.exists() else ())
        except (OSError, LcmStreamError) as error:
            warn(f"the earlier corrections in {path} cannot be read: {error}")
            self._unreadable.add(path)
            return Corrections(turns)


def _path_for(turns: Sequence[Turn]) -> Path:
    outline = "".join(f"{turn.start:.2f} {turn.end:.2f} {turn.speaker}\n" for turn in turns)
    return cache_folder() / "corrections" / f"{hashlib.sha256(outline.encode()).hexdigest()[:32]}.json"


def _read_edits(path: Path) -> list[Edit]:
    content = parse_json(read_text(path), "it")
    version = content.get("v") if isinstance(content, dict) else None
    if isinstance(version, int) and version > _VERSION:
        raise LcmStreamError("they are of a later release")
    if version != _VERSION:
        raise LcmStreamError(f"the version `v` must be the number {_VERSION}, not {version!r:.20}")
    if not isinstance(edits := content.get("edits"), list):
        raise LcmStreamError("the list of edits is missing")
    return edits


def _set_aside(path: Path) -> None:
    try:
        path.rename(path.with_suffix(f".{secrets.token_hex(4)}.unread"))
    except FileNotFoundError:
        pass
    except OSError as error:
        raise LcmStreamError(f"cannot rename {path}: {error.strerror}") from None
