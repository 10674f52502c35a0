"""The work of `transcribe`: each recording in turn, saved as it goes."""

import math
import sys
import time
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from lcm_stream.clients.archive.destinations import Destination
from lcm_stream.clients.archive.jobs import Method
from lcm_stream.clients.archive.plan import Task, make_plan
from lcm_stream.clients.cli.messages import complain
from lcm_stream.clients.cli.progress import progress_bars
from lcm_stream.clients.meetings.meeting import Meeting, is_meeting
from lcm_stream.clients.meetings.processing import recognise
from lcm_stream.clients.meetings.storage import locked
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
from lcm_stream.files.transcripts.transcript import Cue, Layout, Transcript, recognised
from lcm_stream.files.transcripts.writing import WRITERS, Writer, writer_for, writer_named

_SAVE_SECONDS = 10


@dataclass(frozen=True, kw_only=True)
class Transcription(Method):
    whisper: WhisperChoice
    layout: Layout


def transcribe_recordings(
    sources: list[Path], method: Transcription, out: list[Path], formats: str, force: bool
) -> None:
    is_a_meeting = len(sources) == 1 and is_meeting(sources[0])
    is_single = is_a_meeting or (len(sources) == 1 and not sources[0].is_dir())
    destinations = _destinations(out, formats, is_single)
    transcriber = _Transcriber(method, force)
    if is_a_meeting:
        files = [(to.file_for(Path(sources[0].resolve().name)), to) for to in destinations]
        transcriber.transcribe_meeting(Meeting(sources[0]), files)
    elif is_single:
        transcriber.transcribe(make_plan(sources, method, destinations).tasks[0], "transcribing")
    else:
        transcriber.transcribe_each(make_plan(sources, method, destinations).tasks)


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
            if names == ["docx"] and sys.stdout.isatty():
                raise LcmStreamError("a terminal cannot show a document; give a file as --out")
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
    def __init__(self, method: Transcription, force: bool) -> None:
        self._method, self._force = method, force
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

    def transcribe_meeting(self, meeting: Meeting, files: list[tuple[Path, Destination]]) -> None:
        """Write a meeting's transcript with its own labels and corrections, and keep the words in it."""
        writers = self._writers(files)
        if not meeting.has_all_words:
            with locked(meeting.folder), progress_bars() as progress:
                recognise(meeting, self._whisper, lambda share: progress("transcribing", share or 0))
        self._write(writers, meeting.transcript(), rescue=True)

    def transcribe(self, task: Task, stage: str) -> None:
        method, path, writers = self._method, task.job.path, self._writers(task.files)
        parts = {file.unfinished(): render for file, render in writers.items() if not file.is_stream}
        cues: list[Cue] = []
        turns: list[Turn] = []
        try:
            all_channels = method.settings.layout != "auto"
            with open_audio(path, method.channel, method.raw, track=method.track, all_channels=all_channels) as source:
                whisper = self._whisper
                with progress_bars() as progress, labelled(source, self._system) as (found, blocks):
                    turns = found.turns
                    end, saved_at = max((turn.end for turn in turns), default=0), -math.inf
                    for cue in recognise_recording(blocks, turns, whisper):
                        cues.append(cue)
                        progress(stage, min(cue.end / end, 1))
                        if time.monotonic() - saved_at >= _SAVE_SECONDS:  # So that even a kill leaves the words.
                            self._write(parts, attach_speakers(recognised(cues), turns))
                            saved_at = time.monotonic()
                    progress(stage, 1)
        except BaseException:
            if cues:
                self._write(parts or writers, attach_speakers(recognised(cues), turns), rescue=True)
                where = f"in {next(iter(parts)).path}" if parts else "printed"
                warn(f"{path} is not finished; the words so far are {where}")
            raise
        if turns and not cues:
            warn(f"no words were heard in {path}")
        self._write(writers, attach_speakers(recognised(cues), turns), rescue=True)
        for part in parts:
            part.remove()

    def _writers(self, files: list[tuple[Path, Destination]]) -> dict[ResultFile, Writer]:
        writers = {ResultFile(path, "transcript", self._force, self._names): WRITERS[to.suffix] for path, to in files}
        for file in writers:
            file.check()
        return writers

    def _write(self, writers: dict[ResultFile, Writer], transcript: Transcript, rescue: bool = False) -> None:
        laid_out = replace(transcript, layout=self._method.layout)
        write_each(((file, render(laid_out)) for file, render in writers.items()), rescue)
