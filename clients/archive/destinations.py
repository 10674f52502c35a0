"""Where the options --out, --rttm, --events and --embeddings send results."""

import os
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from lcm_stream.errors import LcmStreamError
from lcm_stream.files.labels.embeddings import EMBEDDINGS
from lcm_stream.files.labels.writers import FORMATS, Format, format_named
from lcm_stream.files.results.result_file import STANDARD_OUTPUT

_EVENTS_SUFFIX = ".jsonl"


@dataclass(frozen=True)
class Destination:
    path: Path
    format: Format | None  # None stands for the events.
    is_file: bool = False

    @property
    def suffix(self) -> str:
        return self.format.suffix if self.format else _EVENTS_SUFFIX

    def file_for(self, relative: Path) -> Path:
        return self.path if self.is_file else self.path / f"{relative}{self.suffix}"


def wanted_destinations(
    sources: list[Path],
    rttm: Path | None,
    events: Path | None,
    out: Path | None,
    formats: str | None,
    embeddings: Path | None = None,
) -> list[Destination]:
    """Return where each output goes.

    Each is a folder; but for one recording, a name with a known ending is a file. `-` is standard output.
    """
    if formats and not out:
        raise LcmStreamError("--format needs --out DIR")
    is_single = len(sources) == 1 and not sources[0].is_dir()
    chosen = [format_named(name.strip()) for name in formats.split(",")] if formats else []
    asked: list[tuple[Path | None, list[Format | None]]] = [
        (out, [*chosen]),
        (rttm, [FORMATS["rttm"]]),
        (events, [None]),
    ]
    destinations = []
    for path, kinds in asked:
        if path == STANDARD_OUTPUT:
            destinations += [_printed(kind, is_single) for kind in kinds or [FORMATS["rttm"]]]
        elif path and is_single and (file := _as_file(path, kinds)):
            destinations.append(file)
        elif path:
            _make_folder(path)
            destinations += [Destination(path, kind) for kind in kinds or [FORMATS["json"]]]
    if embeddings:
        destinations.append(_for_embeddings(embeddings, is_single, destinations))
    if len({destination for destination in destinations if destination.path == STANDARD_OUTPUT}) > 1:
        raise LcmStreamError("standard output can take only one format")
    return list(dict.fromkeys(destinations))


def _for_embeddings(path: Path, is_single: bool, others: list[Destination]) -> Destination:
    if path == STANDARD_OUTPUT:
        return _printed(EMBEDDINGS, is_single)
    if not (is_single and path.suffix.lower() == ".json" and not path.is_dir()):
        _make_folder(path)
        return Destination(path, EMBEDDINGS)
    if any(other.path.resolve() == path.resolve() for other in others):
        raise LcmStreamError(f"{path} cannot hold both the labels and the embeddings")
    return Destination(path, EMBEDDINGS, is_file=True)


def _printed(kind: Format | None, is_single: bool) -> Destination:
    if not is_single and kind not in (FORMATS["rttm"], None):
        raise LcmStreamError("only RTTM and events can hold several recordings; give a folder, not -")
    if kind is FORMATS["png"] and sys.stdout.isatty():
        raise LcmStreamError("a terminal cannot show a picture; give a file, or redirect standard output")
    return Destination(STANDARD_OUTPUT, kind, is_file=True)


def _as_file(path: Path, kinds: list[Format | None]) -> Destination | None:
    for kind in (*FORMATS.values(), None):
        file = Destination(path, kind, is_file=True)
        if file.suffix.lower() == path.suffix.lower() and not path.is_dir():
            if any(other is not kind for other in kinds):
                endings = " and ".join(Destination(path, other).suffix for other in kinds)
                raise LcmStreamError(f"{path} names a {file.suffix} file, but {endings} is asked for; give a folder")
            return file
    return None


def _make_folder(folder: Path) -> None:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise LcmStreamError(f"cannot write into {folder}: it must be a folder that you may write to")
