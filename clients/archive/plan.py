"""Which recordings there are, where their labels go, and which are done already."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

from lcm_stream.base.atomic import write_file
from lcm_stream.base.folders import cache_folder
from lcm_stream.clients.archive.destinations import Destination
from lcm_stream.clients.archive.jobs import Job, Method
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.audio.folders import search_folder
from lcm_stream.files.audio.reading import STANDARD_INPUT
from lcm_stream.files.results.outputs import Output, output_at
from lcm_stream.files.results.result_file import STANDARD_OUTPUT
from lcm_stream.wire.requests import stream_name_for

Stamp = tuple[int, int] | None  # A file's size and time of change, if it is there.


@dataclass(frozen=True)
class Task:
    job: Job
    files: list[tuple[Path, Destination]]

    @property
    def is_piped(self) -> bool:
        path = self.job.path
        return str(path) == STANDARD_INPUT or path.is_fifo() or path.is_char_device()

    @property
    def takes_standard_output(self) -> bool:
        return any(path == STANDARD_OUTPUT for path, _ in self.files)

    def outputs(self, force: bool, names: Sequence[str]) -> list[Output]:
        return [output_at(path, destination.format, force, names) for path, destination in self.files]

    def input_stamps(self) -> list[Stamp]:
        """Return the state of the audio, the voices and the model, in that order."""
        method = self.job.method
        paths = [self.job.path, *sorted(method.voices.iterdir() if method.voices else ())]
        return [stamp_of(path) for path in (*paths, *([Path(method.model)] if method.model else []))]

    def is_done(self) -> bool:
        if self.takes_standard_output:
            return False
        try:
            return bool(self.files) and self._done_record().read_text() == self._signature(self.input_stamps())
        except OSError:
            return False

    def mark_done(self, inputs: list[Stamp]) -> None:
        """Record that it is done. `inputs` are the stamps from before the work, and so of the bytes that were read."""
        with suppress(OSError, LcmStreamError):  # With no record, the work is merely done again.
            write_file(self._done_record(), self._signature(inputs))

    def _done_record(self) -> Path:
        return cache_folder() / "done" / _digest([path.resolve() for path, _ in self.files])

    def _signature(self, inputs: list[Stamp]) -> str:
        """Return a digest of the audio, the options, the model, the voices, the release and the output itself."""
        return _digest([self.job, _release(), inputs, [stamp_of(path) for path, _ in self.files]])


@dataclass(frozen=True)
class Plan:
    tasks: list[Task]
    skipped: list[Path]  # The files in folders that are not taken for recordings.


def make_plan(sources: list[Path], method: Method, destinations: list[Destination]) -> Plan:
    """Return the work for the recordings in `sources`. A folder's own subfolders are repeated in the output."""
    tasks: dict[object, Task] = {}
    skipped: list[Path] = []
    for path, relative in _recordings(sources, skipped):
        files = [(destination.file_for(relative), destination) for destination in destinations]
        task = Task(Job(path, stream_name_for(relative.name), method), files)
        if (other := tasks.setdefault(relative if files else path, task)).job.path != path:
            raise LcmStreamError(f"{other.job.path} and {path} would both be written to {files[0][0]}; rename one")
    ours = {path.absolute() for task in tasks.values() for path, _ in task.files}
    return Plan(list(tasks.values()), [path for path in skipped if path.absolute() not in ours])


def stamp_of(path: Path) -> Stamp:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_size, found.st_mtime_ns


def _recordings(sources: list[Path], skipped: list[Path]) -> Iterator[tuple[Path, Path]]:
    for source in sources:
        if str(source) == STANDARD_INPUT:
            yield source, Path("stdin")
        elif not source.is_dir():
            yield source, Path(source.stem)
        elif (found := search_folder(source)).recordings:
            skipped += found.skipped
            yield from ((path, path.relative_to(source).with_suffix("")) for path in found.recordings)
        else:
            raise LcmStreamError(f"there is no audio in the folder {source}")


@cache
def _release() -> str:
    return version("lcm-stream")


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()
