"""lcm-stream live"""

import sys
import time
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from lcm_stream.clients.cli import options
from lcm_stream.clients.cli.engine_options import EngineOptions, with_engine_options
from lcm_stream.clients.cli.interruption import interruption
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Error, Event, Status

_STREAM = "mic"


@with_engine_options()
def command(
    engine: EngineOptions,
    mic: options.Mic = "default",
    as_json: Annotated[bool, typer.Option("--json", help="Print every event as a line of JSON.")] = False,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", "-o", metavar="FILE", help="Keep the labels here, and revise them at the end; - prints RTTM."
        ),
    ] = None,
    record: Annotated[Path | None, typer.Option(metavar="FILE", help="Keep the audio in this .wav file.")] = None,
    force: options.Replace = False,
) -> None:
    """Show who is speaking into the microphone, until Ctrl-C."""
    from lcm_stream.clients.terminal.guard import guarded_output
    from lcm_stream.clients.terminal.showing import open_view
    from lcm_stream.engine.stream.diarizer import Diarizer
    from lcm_stream.engine.voices.folder import list_voices
    from lcm_stream.files.labels.writers import FORMATS, format_for
    from lcm_stream.files.results.keeper import Keeper, RunningResults
    from lcm_stream.files.results.outputs import output_at
    from lcm_stream.files.results.recorder import Recorder, check_recording_path
    from lcm_stream.files.results.result_file import STANDARD_OUTPUT
    from lcm_stream.service.microphone import Lost, Microphone, Trouble

    settings = engine.settings
    if record:
        check_recording_path(record, force)
    for folder in filter(None, (engine.voices, out and out.parent)):
        folder.mkdir(0o700, parents=True, exist_ok=True)
    names = [voice.name for voice in list_voices(engine.voices)] if engine.voices and out else []
    is_printed = out == STANDARD_OUTPUT
    outputs = [output_at(out, FORMATS["rttm"] if is_printed else format_for(out), force, names)] if out else []
    running = RunningResults(out.stem if out and not is_printed else _STREAM, "revised", keep_events=False)
    seq = 0

    def show(events: list[Event]) -> None:
        nonlocal seq
        running.add(events)
        for event in events:
            seq = event.seq
            view.add(event)

    def name_speaker(_: str, speaker: str, name: str, save: bool) -> None:
        if save:
            if engine.voices is None:
                raise LcmStreamError("there is no folder to save voices in: start with --voices DIR")
            diarizer.save_voice(speaker, name, engine.voices)
        show(diarizer.name_speaker(speaker, name))

    with (
        interruption() as interrupted,
        guarded_output() as output,
        Keeper(outputs, running, is_live=True) as keeper,
        Microphone(mic) as microphone,
        ExitStack() as stack,
    ):
        rate = microphone.sample_rate
        diarizer = Diarizer(rate, settings, model=engine.model, voices=engine.voices, stream=_STREAM)
        recorder = stack.enter_context(Recorder(record, rate, microphone.channels, force)) if record else None
        with (
            redirect_stdout(sys.stderr if is_printed else sys.stdout),
            open_view(f"Listening to {microphone.name}", name_speaker, as_json) as view,
        ):
            is_listening = True
            while is_listening:
                time.sleep(0.1)
                is_listening = not (interrupted.is_set() or microphone.failed or output.failure)
                for item in microphone.read(60 * rate):
                    if isinstance(item, Trouble):
                        show([Error(stream=_STREAM, seq=seq, heard=diarizer.heard, **vars(item))])
                    elif isinstance(item, Lost):
                        if recorder:
                            recorder.skip(item.frames)
                        show(diarizer.skip(item.frames / rate, item.reason))
                    else:
                        if recorder:
                            recorder.write(item)
                        show(diarizer.push(item))
                show([Status(stream=_STREAM, seq=seq, heard=diarizer.heard, backlog=0.0, level=diarizer.level)])
                view.refresh()
            show(diarizer.flush())
        keeper.finish(running.results())
    microphone.raise_if_failed()
    if recorder:
        recorder.raise_if_incomplete()
    output.raise_unless_closed()
    if output.failure and not interrupted.is_set():
        raise typer.Exit(1)
