"""A file of results, which takes the place only of our own earlier output."""

import hashlib
import itertools
import json
import os
import re
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from lcm_stream.base.atomic import write_file
from lcm_stream.base.folders import cache_folder
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.files.results.recognising import (
    looks_like_a_labelled_transcript,
    looks_like_events,
    looks_like_labels,
)

RECORD_VERSION = 1
STANDARD_OUTPUT = Path("-")
_UNFINISHED = ".partial"
_LARGEST_READ = 1 << 28
_UNTIMED_SUFFIXES = (".txt", ".md")

Holding = Literal["labels", "events", "transcript"]


class ResultFile:
    """`names` are those that our own output may have for speakers. With `force`, any file is replaced.

    Live audio cannot be heard again. So a live result replaces nothing, and is replaced by nothing: the file in the
    way gets a numbered name.
    """

    def __init__(self, path: Path, holding: Holding, force: bool = False, names: Sequence[str] = ()) -> None:
        self.path, self.holding, self._force, self._names = path, holding, force, names
        self.is_live = False
        self._written: bytes | None = None  # The latest content.

    @property
    def is_stream(self) -> bool:
        """Whether it is standard output, a device or a named pipe, which can be written only once."""
        return self.path == STANDARD_OUTPUT or self.path.is_char_device() or self.path.is_fifo()

    def unfinished(self) -> "ResultFile":
        """Return the file beside this one in which a part is kept, since a part must not pass for the whole."""
        return ResultFile(self.path.with_name(self.path.name + _UNFINISHED), self.holding, self._force, self._names)

    def check(self) -> None:
        """Raise now, before the work, if the result could not be written."""
        if self.is_stream:
            return
        self._require_replaceable(None)
        try:
            (folder := self._target().parent).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise LcmStreamError(f"cannot write {self.path}: {error.strerror}") from None

    def write(self, content: str | bytes) -> None:
        """Put the content there, whole or not at all. It can be called again as the results grow."""
        data = content.encode(errors="replace") if isinstance(content, str) else content
        if self.path == STANDARD_OUTPUT:
            _print(data)
        elif self.is_stream:
            write_file(self.path, data)
        elif not self._append(data):
            self._make_room(data)
            self._record(data)
            write_file(self._target(), data)
        self._written = data

    def remove(self) -> None:
        """Delete the file if it is there and ours."""
        with suppress(OSError, LcmStreamError):
            if self.path.is_file():
                self._require_replaceable(None)
                self._record_path().unlink(missing_ok=True)
                self.path.unlink()

    def _target(self) -> Path:
        return self.path.resolve() if self.path.is_symlink() else self.path

    def _append(self, data: bytes) -> bool:
        """Add only what is new to a file of events, and return whether that could be done.

        Events only grow, so a long stream's are not written anew each time, and `tail -f` can follow them.
        """
        if self.holding != "events" or not self._written or not data.startswith(self._written):
            return False
        try:
            with self.path.open("r+b", buffering=0) as file:
                if file.seek(0, os.SEEK_END) != len(self._written):
                    return False
                with suppress(OSError):
                    if file.write(data[len(self._written) :]) == len(data) - len(self._written):
                        os.fsync(file.fileno())
                        return True
                file.truncate(len(self._written))  # No line is left half written.
        except OSError:
            pass
        return False

    def _make_room(self, data: bytes) -> None:
        if not self.is_live or self.path.is_dir():
            self._require_replaceable(data)
        if not (old := self._content()) or old in (data, self._written):
            return
        if self.is_live and self._written is not None:
            taken, self.path = self.path, self._numbered_path()
            warn(f"{taken} was changed by another program, so this stream's results go on in {self.path}")
        elif not self._force and (self.is_live or self._read_record().get("live")):
            kept = self._numbered_path()
            try:
                self._target().replace(kept)
            except OSError as error:
                raise LcmStreamError(f"cannot rename {self.path} to {kept}: {error.strerror}") from None
            warn(f"the earlier {self.path} is kept as {kept}")

    def _numbered_path(self) -> Path:
        """Claim a name such as talk.1.json, or find the one to which another program has moved our own content."""
        target = self._target()
        for number in itertools.count(1):
            path = target.with_name(f"{target.stem}.{number}{target.suffix}")
            try:
                path.touch(exist_ok=False)
                break
            except FileExistsError:
                with suppress(OSError):
                    if self._written and path.read_bytes() == self._written:
                        break
            except OSError as error:
                raise LcmStreamError(f"cannot write {path}: {error.strerror}") from None
        return path

    def _require_replaceable(self, data: bytes | None) -> None:
        if self.path.is_dir():
            raise LcmStreamError(f"cannot write {self.path}: it is a folder")
        if self._force or not (old := self._content()) or old in (data, self._written):
            return
        suffix = Path(self.path.name.removesuffix(_UNFINISHED)).suffix.lower()
        if self.holding != "events" and (digests := self._recorded()):
            # What has not one time left in it is a wreck, such as a crash leaves, and no edit of the user's.
            is_wrecked = suffix not in _UNTIMED_SUFFIXES and not re.search(rb"\d", old)
            reason = None if _digest(old) in digests or is_wrecked else "has changed since lcm-stream wrote it"
        else:
            reason = None if self._looks_like_ours(old, suffix) else "exists, and is not earlier output of this kind"
        if reason:
            raise LcmStreamError(f"{self.path} {reason}; give another name, or --force to replace it", "file_exists")

    def _looks_like_ours(self, content: bytes, suffix: str) -> bool:
        if self.holding == "events":
            return looks_like_events(content)
        looks_like = looks_like_labels if self.holding == "labels" else looks_like_a_labelled_transcript
        return looks_like(content, suffix, self._names)

    def _content(self) -> bytes:
        try:
            with self.path.open("rb") as file:
                return file.read(min(os.fstat(file.fileno()).st_size, _LARGEST_READ))
        except (FileNotFoundError, NotADirectoryError):
            return b""
        except OSError as error:
            raise LcmStreamError(f"cannot write {self.path}: {error.strerror}") from None

    def _record_path(self) -> Path:
        return cache_folder() / "written" / _digest(os.fsencode(self.path.resolve()))

    def _recorded(self) -> list[str]:
        """The digests of what was last written here."""
        return self._read_record().get("digests", [])

    def _read_record(self) -> dict[str, Any]:
        """The record of what was last written here, if it was of this kind."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads(self._record_path().read_bytes())
            if (record["version"], record["holding"]) == (RECORD_VERSION, self.holding):
                return record | {"digests": list(record["digests"])}
        return {}

    def _record(self, data: bytes) -> None:
        """Record the digests of the new content and the old before the file is replaced, in case of a crash."""
        digests = [_digest(data)]
        with suppress(LcmStreamError):
            old = _digest(self._content())
            digests += [old] if not self._force or old in self._recorded() else []
        try:
            record = {"version": RECORD_VERSION, "holding": self.holding, "digests": digests, "live": self.is_live}
            write_file(self._record_path(), json.dumps(record))
        except LcmStreamError:  # A stale record would make our own file look changed.
            with suppress(OSError):
                self._record_path().unlink()


def _print(data: bytes) -> None:
    """Write the bytes that a file would get, whatever the locale."""
    try:
        sys.stdout.flush()
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise  # A reader who left needs no message.
    except OSError as error:
        raise LcmStreamError(f"cannot write to standard output: {error.strerror}") from None


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
