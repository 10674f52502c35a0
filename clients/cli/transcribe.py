"""lcm-stream transcribe"""

from pathlib import Path
from typing import Annotated

import typer

from lcm_stream.clients.cli import options
from lcm_stream.clients.cli.engine_options import EngineOptions, with_engine_options
from lcm_stream.clients.cli.progress import progress_bars
from lcm_stream.errors import LcmStreamError, warn

_BEAM_SIZE = 5


@with_engine_options(without=("latency", "final_latency"))
def command(
    audio: Annotated[Path, typer.Argument(help="An audio file; - is standard input.")],
    engine: EngineOptions,
    whisper: Annotated[str, typer.Option(metavar="NAME|DIR", help="A Whisper model, such as small, or its folder.")],
    out: Annotated[
        list[Path] | None,
        typer.Option("--out", "-o", metavar="FILE", help="A .txt, .md, .srt, .vtt or .json, or several; else printed."),
    ] = None,
    printed_as: Annotated[
        str, typer.Option("--format", metavar="NAME", help="What is printed: txt, md, srt, vtt or json.")
    ] = "txt",
    language: options.Language = None,
    threads: options.Threads = None,
    channel: options.Channel = None,
    track: options.Track = None,
    raw: options.Raw = None,
    force: options.Replace = False,
) -> None:
    """Write down who said what in a recording."""
    from lcm_stream.base.threads import usable_cores
    from lcm_stream.clients.words.recording import transcribe_recording
    from lcm_stream.clients.words.whisper import Whisper
    from lcm_stream.engine.offline.diarize import OfflineSystem
    from lcm_stream.engine.voices.folder import list_voices
    from lcm_stream.files.audio.reading import open_audio
    from lcm_stream.files.results.outputs import write_each
    from lcm_stream.files.results.result_file import STANDARD_OUTPUT, ResultFile
    from lcm_stream.files.transcripts.transcript import Transcript
    from lcm_stream.files.transcripts.writing import WRITERS, writer_for

    if (for_printing := WRITERS.get(f".{printed_as.lower()}")) is None:
        raise LcmStreamError(f"--format must be one of {', '.join(name[1:] for name in WRITERS)}")
    names = [voice.name for voice in list_voices(engine.voices)] if engine.voices else []
    writers = {
        ResultFile(path, "transcript", force, names): for_printing if path == STANDARD_OUTPUT else writer_for(path)
        for path in dict.fromkeys(out or [STANDARD_OUTPUT])
    }
    for file in writers:
        file.check()
    system, transcript = OfflineSystem(engine.settings, engine.model, engine.voices), Transcript([])
    try:
        with open_audio(audio, channel, options.raw_format(raw), track=track) as source:
            recogniser = Whisper(whisper, language, threads or usable_cores(), _BEAM_SIZE)
            with progress_bars() as progress:
                progress("transcribing", 0)
                for piece, done in transcribe_recording(source, system, recogniser):
                    transcript.cues += piece.cues
                    progress("transcribing", done)
    except KeyboardInterrupt:
        parts = {file.unfinished(): render(transcript) for file, render in writers.items() if not file.is_stream}
        if transcript.cues and parts:
            write_each(parts.items(), rescue=True)
            warn(f"{audio} is not finished; the words so far are in {next(iter(parts)).path}")
        raise
    if not transcript.cues:
        warn(f"no words were heard in {audio}")
    transcript.extra = {"language": recogniser.language} if recogniser.language else {}
    write_each(((file, render(transcript)) for file, render in writers.items()), rescue=True)
    for file in writers:
        file.unfinished().remove()
