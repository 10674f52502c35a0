"""The work of `transcribe`: each recording in turn, saved as it goes."""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import typer

from lcm_stream.clients.archive.destinations import Destination
from lcm_stream.clients.archive.jobs import Method
from lcm_stream.clients.archive.plan import Task, make_plan
from lcm_stream.clients.cli.interruption import interruption
from lcm_stream.clients.cli.messages import complain
from lcm_stream.clients.cli.progress import progress_bars
from lcm_stream.clients.terminal.text import printable
from lcm_stream.clients.words.choice import WhisperChoice
from lcm_stream.clients.words.recording import labelled, recognise_recording
from lcm_stream.clients.words.whisper import Whisper
from lcm_stream.engine.offline.diarize import OfflineSystem
from lcm_stream.engine.voices.folder import list_voices
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.events import Turn
from lcm_stream.files.audio.reading import open_audio
from lcm_stream.files.labels.writers import Format
from lcm_stream.files.results.outputs import write_each
from lcm_stream.files.results.result_file import STANDARD_OUTPUT, ResultFile
from lcm_stream.files.transcripts.attach import attach_speakers
from lcm_stream.files.transcripts.transcript import Cue, Transcript, recognised
from lcm_stream.files.transcripts.writing import WRITERS, Writer, writer_for, writer_named

_INTERRUPTED = 130
_SAVE_SECONDS = 10


@dataclass(frozen=True, kw_only=True)
class Transcription(Method):
    whisper: WhisperChoice


def transcribe_recordings(
    sources: list[Path], method: Transcription, out: list[Path], formats: str, force: bool
) -> None:
    is_single = len(sources) == 1 and not sources[0].is_dir()
    tasks = make_plan(sources, method, _destinations(out, formats, is_single)).tasks
    with interruption() as interrupted:
        transcriber = _Transcriber(method, force, interrupted.is_set)
        if is_single:
            transcriber.transcribe(tasks[0], "transcribing")
        else:
            transcriber.transcribe_each(tasks)


def _destinations(out: list[Path], formats: str, is_single: bool) -> list[Destination]:
    """Return where each output goes. The plan uses only the ending of a destination's format."""

    def to(path: Path, suffix: str, is_file: bool) -> Destination:
        return Destination(path, Format(suffix, lambda _: ""), is_file)

    names = list(dict.fromkeys(name.strip().lower() for name in formats.split(",")))
    for name in names:
        writer_named(name)
    destinations = []
    for path in dict.fromkeys(out or [STANDARD_OUTPUT]):
        if path == STANDARD_OUTPUT:
            if len(names) > 1 or not is_single:
                raise LcmStreamError("only one transcript in one format can be printed; give a folder as --out")
            destinations.append(to(path, f".{names[0]}", is_file=True))
        elif path.is_dir() or not path.suffix or not (is_single or path.suffix.lower() in WRITERS):
            destinations += [to(path, f".{name}", is_file=False) for name in names]
        elif is_single:
            writer_for(path)
            destinations.append(to(path, path.suffix.lower(), is_file=True))
        else:
            raise LcmStreamError(f"{path} can hold only one recording's transcript; give a folder as --out")
    return destinations


class _Transcriber:
    def __init__(self, method: Transcription, force: bool, should_stop: Callable[[], bool]) -> None:
        self._method, self._force, self._should_stop = method, force, should_stop
        self._system = OfflineSystem(method.settings, method.model, method.voices)
        self._names = [voice.name for voice in list_voices(method.voices)] if method.voices else []

    @cached_property
    def _whisper(self) -> Whisper:
        return self._method.whisper.load()

    def transcribe_each(self, tasks: list[Task]) -> None:
        """Pass over the recordings that are done, and go on past one that fails."""
        waiting, failures = [task for task in tasks if self._force or not task.is_done()], []
        if done := len(tasks) - len(waiting):
            print(f"{done} of {len(tasks)} are done already; --force does them again", file=sys.stderr)
        if waiting and self._whisper:  # So that a bad model is reported once.
            for task in waiting:
                inputs = task.input_stamps()
                try:
                    self.transcribe(task, printable(str(task.job.path)))
                    task.mark_done(inputs)
                except LcmStreamError as error:
                    failures.append(str(error))
        for failure in failures:
            complain(failure)
        if failures:
            raise LcmStreamError(f"{len(failures)} of {len(tasks)} recordings could not be transcribed")

    def transcribe(self, task: Task, stage: str) -> None:
        method, path = self._method, task.job.path
        writers = {
            ResultFile(file, "transcript", self._force, self._names): WRITERS[to.suffix] for file, to in task.files
        }
        for file in writers:
            file.check()
        parts = {file.unfinished(): render for file, render in writers.items() if not file.is_stream}
        cues: list[Cue] = []
        turns: list[Turn] = []
        try:
            with open_audio(
                path, method.channel, method.raw, track=method.track, should_stop=self._should_stop
            ) as source:
                whisper = self._whisper
                with progress_bars() as progress, labelled(source, self._system) as (turns, blocks):
                    self._stop_if_asked()
                    end, saved_at = max((turn.end for turn in turns), default=0), -_SAVE_SECONDS + time.monotonic()
                    for cue in recognise_recording(blocks, turns, whisper):
                        cues.append(cue)
                        progress(stage, min(cue.end / end, 1))
                        if time.monotonic() - saved_at >= _SAVE_SECONDS:  # So that even a kill leaves the words.
                            _write(parts, cues, turns)
                            saved_at = time.monotonic()
                        self._stop_if_asked()
                    progress(stage, 1)
        except BaseException:
            if cues:
                _write(parts or writers, cues, turns, rescue=True)
                where = f"in {next(iter(parts)).path}" if parts else "printed"
                warn(f"{path} is not finished; the words so far are {where}")
            raise
        if turns and not cues:
            warn(f"no words were heard in {path}")
        _write(writers, cues, turns, rescue=True)
        for part in parts:
            part.remove()

    def _stop_if_asked(self) -> None:
        if self._should_stop():
            raise typer.Exit(_INTERRUPTED)


def _write(writers: dict[ResultFile, Writer], cues: list[Cue], turns: list[Turn], rescue: bool = False) -> None:
    transcript: Transcript = attach_speakers(recognised(cues), turns)
    write_each(((file, render(transcript)) for file, render in writers.items()), rescue)
