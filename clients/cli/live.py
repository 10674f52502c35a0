"""lcm-stream live"""

import sys
import time
from contextlib import ExitStack, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from lcm_stream.clients.cli import options
from lcm_stream.clients.cli.engine_options import EngineOptions, with_engine_options
from lcm_stream.clients.cli.interruption import interruption
from lcm_stream.clients.terminal.text import printable
from lcm_stream.clients.words.choice import FOR_LIVE, WhisperChoice
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.transcripts.transcript import Layout

_MOST_THREADS = 4


@with_engine_options()
def command(
    engine: EngineOptions,
    meeting: Annotated[
        str | None, typer.Option(metavar="NAME", help="Keep the audio, labels and words as a meeting of this name.")
    ] = None,
    whisper: Annotated[
        str | None, typer.Option(metavar="NAME|DIR", help="Show the words too, from a Whisper model such as base.en.")
    ] = None,
    transcript: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep the words in this .txt, .md, .docx, .srt, .vtt or .json."),
    ] = None,
    mic: options.Mic = "default",
    system: options.System = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", "-o", metavar="FILE", help="Keep the labels here, and revise them at the end; - prints RTTM."
        ),
    ] = None,
    record: Annotated[Path | None, typer.Option(metavar="FILE", help="Keep the audio in this .wav file.")] = None,
    timestamps: options.Timestamps = False,
    title: options.Title = None,
    date: options.Date = None,
    language: options.Language = None,
    prompt: options.Prompt = None,
    device: options.Device = None,
    threads: options.Threads = None,
    meetings: options.MeetingsFolder = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every event as a line of JSON.")] = False,
    force: options.Replace = False,
) -> None:
    """Show who is speaking into the microphone, or in a video call, until Ctrl-C.

    \b
    Examples:
      lcm-stream live --meeting Budget --whisper base
      lcm-stream live --system default --transcript call.md
    """
    from lcm_stream.base.threads import usable_cores
    from lcm_stream.clients.cli.live_loop import STREAM, Listener
    from lcm_stream.clients.meetings.collection import Meetings, now
    from lcm_stream.clients.meetings.meeting import Details, check_title
    from lcm_stream.clients.meetings.recorder import MeetingRecorder
    from lcm_stream.clients.terminal.closed_output import guarded_output
    from lcm_stream.clients.terminal.showing import open_view
    from lcm_stream.clients.words.live import LiveTranscriber
    from lcm_stream.engine.stream.diarizer import Diarizer
    from lcm_stream.engine.voices.folder import list_voices
    from lcm_stream.files.labels.writers import FORMATS, format_for
    from lcm_stream.files.results.autosave import Autosave, RunningResults
    from lcm_stream.files.results.outputs import output_at, transcript_at
    from lcm_stream.files.results.recorder import Recorder, check_recording_path
    from lcm_stream.files.results.result_file import STANDARD_OUTPUT
    from lcm_stream.service.capture.call import input_settings, open_input

    settings = input_settings(engine.given, system)
    whisper = whisper or (FOR_LIVE if transcript else None)
    if not whisper and (language or prompt or device or threads):
        raise LcmStreamError("--language, --prompt, --device and --threads need --whisper or --transcript")
    if meetings and meeting is None:
        raise LcmStreamError("--meetings needs --meeting NAME")
    meeting = None if meeting is None else check_title(meeting)
    if whisper and not (transcript or meeting):
        transcript = Path(time.strftime("transcript-%Y-%m-%d-%H%M%S.txt"))
    if (layout := Layout(title, date, timestamps)) != Layout() and not transcript:
        raise LcmStreamError("--timestamps, --title and --date need --transcript")
    if out and transcript and out.resolve() == transcript.resolve():
        raise LcmStreamError(f"--out and --transcript cannot both be {out}")
    if record:
        check_recording_path(record, force)
    for folder in filter(None, (engine.voices, out and out.parent)):
        folder.mkdir(0o700, parents=True, exist_ok=True)
    names = [voice.name for voice in list_voices(engine.voices)] if engine.voices and (out or whisper) else []
    is_printed = out == STANDARD_OUTPUT
    outputs = [output_at(out, FORMATS["rttm"] if is_printed else format_for(out), force, names)] if out else []
    running = RunningResults(out.stem if out and not is_printed else STREAM, "revised", keep_events=False)
    threads = threads or min(max(usable_cores() - 1, 1), _MOST_THREADS)  # One core is left to the labels.
    recogniser = WhisperChoice(whisper, language, prompt, device, threads).load(is_live=True) if whisper else None
    transcriber = LiveTranscriber(recogniser) if recogniser else None
    if transcriber and transcript:
        words = transcriber.transcript
        outputs.append(transcript_at(transcript, lambda labels: replace(words(labels), layout=layout), force, names))

    with (
        interruption() as interrupted,
        guarded_output() as output,
        Autosave(outputs, running, is_live=True) as autosave,
    ):
        with ExitStack() as stack:
            with open_input(mic, system) as microphone:
                rate = microphone.sample_rate
                diarizer = Diarizer(rate, settings, model=engine.model, voices=engine.voices, stream=STREAM)
                recorder = stack.enter_context(Recorder(record, rate, microphone.channels, force)) if record else None
                kept = None
                if meeting:
                    made = Meetings(meetings).create(Details(meeting, now()))
                    kept = stack.enter_context(MeetingRecorder(made, rate, microphone.channels))
                    print(f"The meeting is kept in {printable(str(made.folder))}", file=sys.stderr)
                if transcriber:
                    transcriber.on_cues = kept.add_cues if kept else None
                    stack.enter_context(transcriber)
                if transcript:
                    print(f"The words are kept in {printable(str(transcript))}", file=sys.stderr)
                if is_printed:
                    stack.enter_context(redirect_stdout(sys.stderr))
                listener = Listener(diarizer, engine.voices, running, recorder, transcriber, kept)
                view = stack.enter_context(open_view(f"Listening to {microphone.name}", listener.name_speaker, as_json))
                listener.listen(microphone, view, lambda: interrupted.is_set() or output.failure is not None)
            listener.finish(view)
        autosave.finish(running.results())
    microphone.raise_if_failed()
    if recorder:
        recorder.raise_if_incomplete()
    if kept:
        kept.audio.raise_if_incomplete()
    if transcriber:
        transcriber.raise_if_incomplete()
    output.raise_unless_closed()
    if output.failure and not interrupted.is_set():
        raise typer.Exit(1)
