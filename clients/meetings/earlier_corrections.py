"""The corrections of release 0.2.0. They count turns, and are filed under a digest of the turns that it found."""

import hashlib
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from lcm_stream.base.folders import cache_folder, data_folder
from lcm_stream.clients.meetings.corrected import Corrected
from lcm_stream.clients.meetings.edit_requests import edit_for
from lcm_stream.clients.meetings.edits import Edit, Person, Stretch
from lcm_stream.clients.meetings.storage import read_map
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.events import Turn


def move_out_of_the_cache() -> None:
    """Move them to the data folder, since a cache may be cleared at any time."""
    try:
        for path in (cache_folder() / "corrections").glob("*"):
            _folder().mkdir(0o700, parents=True, exist_ok=True)
            shutil.move(path, _folder() / path.name)
    except OSError as error:
        warn(f"cannot move the earlier corrections to {_folder()}: {error.strerror}")
    with suppress(OSError):
        (cache_folder() / "corrections").rmdir()


def earlier_corrections(earlier_turns: Callable[[], Sequence[Turn]]) -> list[Edit]:
    """Return the corrections to a recording, tied to times. Its turns are asked for only if there are any at all."""
    if not any(_folder().glob("*.json")):
        return []
    turns = earlier_turns()
    outline = "".join(f"{turn.start:.2f} {turn.end:.2f} {turn.speaker}\n" for turn in turns)
    if not (path := _folder() / f"{hashlib.sha256(outline.encode()).hexdigest()[:32]}.json").exists():
        return []
    corrected, edits = Corrected(turns), []
    try:
        for entry in read_map(path)["edits"]:
            if edit := edit_for(_as_request(entry, turns, corrected), corrected):
                corrected.apply(edit)
                edits.append(edit)
    except (LcmStreamError, LookupError, TypeError) as error:
        warn(f"only {len(edits)} of the earlier corrections in {path} can be read: {error}")
    return edits


def _as_request(entry: Any, turns: Sequence[Turn], corrected: Corrected) -> Any:
    if entry["type"] != "reassign":
        return entry
    turn = turns[entry["turn"]]
    whole = [now.speaker for now in corrected.turns if (now.start, now.end) == (turn.start, turn.end)]
    speaker = corrected.who(Person(whole[0] if whole else "", [Stretch(turn.start, turn.end, turn.channel)]))
    return {"type": "reassign", "start": turn.start, "end": turn.end, "speaker": speaker, "to": entry["speaker"]}


def _folder() -> Path:
    return data_folder() / "corrections-0.2.0"
