"""A folder of meetings."""

import re
import shutil
import unicodedata
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import lru_cache
from itertools import count
from pathlib import Path

from lcm_stream.base.folders import data_folder
from lcm_stream.clients.meetings.corrected import Corrected
from lcm_stream.clients.meetings.meeting import Details, Meeting, check_title, is_meeting
from lcm_stream.clients.meetings.storage import locked
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.transcripts.punctuation import joined

_AROUND_A_MATCH = 50  # Characters.


class Meetings:
    def __init__(self, folder: Path | None = None) -> None:
        self.folder = (folder or data_folder() / "meetings").absolute()

    def __getitem__(self, name: str) -> Meeting:
        if name.startswith(".") or not re.fullmatch(r"[^/\\\0]{1,255}", name) or not is_meeting(self.folder / name):
            raise LcmStreamError("there is no such meeting", "not_found")
        return Meeting(self.folder / name)

    def newest_first(self) -> list[tuple[Meeting, Details]]:
        """Return every meeting. One whose details cannot be read goes by its folder, and says why when it is opened."""
        found = []
        for path in self.folder.glob("[!.]*/meeting.json"):
            with suppress(OSError):  # It has just been deleted.
                try:
                    found.append((Meeting(path.parent), Meeting(path.parent).details()))
                except LcmStreamError:
                    date = datetime.fromtimestamp(path.stat().st_mtime).astimezone()
                    found += [(Meeting(path.parent), Details(path.parent.name, date))] * is_meeting(path.parent)
        return sorted(found, key=lambda pair: (pair[1].date, pair[0].folder.name), reverse=True)

    def create(self, details: Details) -> Meeting:
        """Make a meeting in a new folder, which only this user can open."""
        details = replace(details, title=check_title(details.title))
        words = "-".join(re.findall(r"\w+", details.title))[:40].rstrip("-")
        name = f"{details.date:%Y-%m-%d-%H%M}-{words or 'meeting'}"
        try:
            self.folder.mkdir(0o700, parents=True, exist_ok=True)
            for number in count(1):
                with suppress(FileExistsError):
                    (folder := self.folder / (name if number == 1 else f"{name}-{number}")).mkdir(0o700)
                    break
        except OSError as error:
            raise LcmStreamError(f"cannot make a meeting in {self.folder}: {error.strerror}", "no_room") from None
        Meeting(folder).save_details(details)
        return Meeting(folder)


def now() -> datetime:
    return datetime.now().astimezone()


def delete(meeting: Meeting) -> None:
    with locked(meeting.folder):
        try:
            shutil.rmtree(meeting.folder)
        except OSError as error:
            raise LcmStreamError(f"cannot delete {meeting.folder}: {error.strerror or error}") from None


def find_in(meeting: Meeting, title: str, wanted: str) -> str | None:
    """Return the text around a match in the title, the names or the words. Case and accents do not matter."""
    if (wanted := _plain(" ".join(wanted.split()))) in _plain(title):
        return ""
    try:
        text, plain = _searched(meeting, meeting.revision)
    except LcmStreamError:
        return None
    if (place := plain.find(wanted)) < 0:
        return None
    start, end = max(place - _AROUND_A_MATCH, 0), place + len(wanted) + _AROUND_A_MATCH
    first, last = text.find(" ", start, place), text.rfind(" ", place + len(wanted), end)
    return text[first + 1 if start and first >= 0 else start : last if end < len(text) and last >= 0 else end]


@lru_cache(maxsize=1000)
def _searched(meeting: Meeting, _revision: int) -> tuple[str, str]:
    corrected = Corrected(meeting.found_labels().turns, meeting.found_cues(), meeting.history().done)
    text = joined([*(cue.text for cue in corrected.cues()), ", ".join(filter(None, corrected.names.values()))])
    return text, _plain(text)


def _plain(text: str) -> str:
    """Return the text in lower case with no accents, a character for each of its own."""
    return text.translate({ord(each): unicodedata.normalize("NFD", each.lower())[0] for each in set(text)})
