"""Which recordings there are, where their labels go, and which are done already."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from lcm_stream.base.atomic import write_file
from lcm_stream.base.cache import cache_folder
from lcm_stream.clients.archive.jobs import Job, Method, Result
from lcm_stream.errors import LcmStreamError, require_extra
from lcm_stream.files.audio.reading import STANDARD_INPUT, audio_files_in
from lcm_stream.files.labels.writers import FORMATS, Format, format_named
from lcm_stream.wire.requests import stream_name_for

Output = tuple[Path, Format | None]  # None stands for the events.


def wanted_outputs(rttm: Path | None, events: Path | None, out: Path | None, formats: str | None) -> list[Output]:
    """Folders, each with what goes into it."""
    if formats and not out:
        raise LcmStreamError("--format needs --out DIR")
    outputs: list[Output] = [(out, format_named(name.strip())) for name in (formats or "json").split(",") if out]
    outputs += [(folder, kind) for folder, kind in ((rttm, FORMATS["rttm"]), (events, None)) if folder]
    for folder, kind in outputs:
        if kind is FORMATS["png"]:
            require_extra("plot", "matplotlib")
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise LcmStreamError(f"cannot write into {folder}: it must be a folder that you may write to")
    return outputs


@dataclass(frozen=True)
class Task:
    job: Job
    files: list[Output]

    @property
    def is_piped(self) -> bool:
        return str(self.job.path) == STANDARD_INPUT

    def write(self, result: Result) -> None:
        for path, kind in self.files:
            write_file(path, kind.render(result.labels) if kind and result.labels else result.events)

    def is_done(self) -> bool:
        try:
            return bool(self.files) and self._receipt().read_text() == self._signature()
        except OSError:
            return False

    def mark_done(self) -> None:
        with suppress(OSError, LcmStreamError):  # With no receipt, the work is merely done again.
            write_file(self._receipt(), self._signature())

    def _receipt(self) -> Path:
        return cache_folder() / "done" / _digest([path.resolve() for path, _ in self.files])

    def _signature(self) -> str:
        """Changes with the audio, the options, the model, the voices, the release and the output itself."""
        method = self.job.method
        paths = [
            self.job.path,
            *(path for path, _ in self.files),
            *sorted(method.voices.iterdir() if method.voices else ()),
        ]
        paths += [Path(method.model)] if method.model and Path(method.model).is_file() else []
        stamps = [(path.stat().st_size, path.stat().st_mtime_ns) for path in paths]
        return _digest([self.job, version("lcm-stream"), stamps])


def plan(sources: list[Path], method: Method, outputs: list[Output]) -> list[Task]:
    """A folder's own subfolders are repeated in the output."""
    tasks: dict[object, Task] = {}
    for path, relative in _recordings(sources):
        files = [(folder / f"{relative}{kind.suffix if kind else '.jsonl'}", kind) for folder, kind in outputs]
        task = Task(Job(path, stream_name_for(relative.name), method), files)
        if (other := tasks.setdefault(relative if outputs else path, task)).job.path != path:
            raise LcmStreamError(f"{other.job.path} and {path} would both be written to {files[0][0]}; rename one")
    return list(tasks.values())


def _recordings(sources: list[Path]) -> Iterator[tuple[Path, Path]]:
    for source in sources:
        if str(source) == STANDARD_INPUT:
            yield source, Path("stdin")
        elif not source.is_dir():
            yield source, Path(source.stem)
        elif found := audio_files_in(source):
            yield from ((path, path.relative_to(source).with_suffix("")) for path in found)
        else:
            raise LcmStreamError(f"there is no audio in the folder {source}")


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()
