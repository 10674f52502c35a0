"""One recording's results, and the files that they go into."""

import shutil
import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from lcm_stream.base.atomic import write_file
from lcm_stream.base.folders import cache_folder, data_folder
from lcm_stream.errors import LcmStreamError, require_extra, warn
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.labels.writers import Format
from lcm_stream.files.results.result_file import ResultFile
from lcm_stream.files.transcripts.transcript import Transcript
from lcm_stream.files.transcripts.writing import writer_for


@dataclass(frozen=True)
class Results:
    labels: Labels
    events: bytes = b""  # JSON Lines.


@dataclass(frozen=True)
class Output:
    file: ResultFile
    format: Format | None  # None stands for the events.

    def render(self, results: Results) -> str | bytes:
        return self.format.render(results.labels) if self.format else results.events

    def unfinished(self) -> "Output":
        return Output(self.file.unfinished(), self.format)


def output_at(path: Path, kind: Format | None, force: bool, names: Sequence[str] = ()) -> Output:
    if kind and kind.suffix == ".png":
        require_extra("plot", "matplotlib")
    return Output(ResultFile(path, "labels" if kind else "events", force, names), kind)


def transcript_at(path: Path, transcribe: Callable[[Labels], Transcript], force: bool, names: Sequence[str]) -> Output:
    """Return an output that holds what `transcribe` makes of the labels."""
    render = writer_for(path)
    kind = Format(path.suffix, lambda labels: render(transcribe(labels)))
    return Output(ResultFile(path, "transcript", force, names), kind)


def save(outputs: Sequence[Output], results: Results, rescue: bool = False) -> None:
    write_each(((output.file, output.render(results)) for output in outputs), rescue)


def write_each(contents: Iterable[tuple[ResultFile, str | bytes]], rescue: bool = False) -> None:
    """Write each file that can be written, then raise for the first that could not.

    With `rescue`, such a one is put elsewhere, and the error says where.
    """
    failures = []
    for file, content in contents:
        try:
            file.write(content)
        except LcmStreamError as error:
            copy = _rescued(file.path.name, content) if rescue else None
            failures.append(LcmStreamError(f"{error}; the result is kept in {copy}", error.code) if copy else error)
    if failures:
        raise failures[0]


def move_rescued_results() -> None:
    """Move to the data folder what release 0.2.0 rescued into the cache."""
    with suppress(OSError):
        for folder in list((cache_folder() / "rescued").iterdir()):
            (kept := data_folder() / "rescued").mkdir(parents=True, exist_ok=True)
            if not (kept / folder.name).exists():
                shutil.move(folder, kept)
                warn(f"a rescued result is moved from the cache to {kept / folder.name}")


def _rescued(name: str, content: str | bytes) -> Path | None:
    for parent in (data_folder() / "rescued", None):
        with suppress(OSError, LcmStreamError):
            if parent:
                parent.mkdir(parents=True, exist_ok=True)
            write_file(path := Path(tempfile.mkdtemp(prefix="lcm-stream-", dir=parent)) / name, content)
            return path
    return None
