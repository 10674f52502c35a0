"""lcm-stream transcribe"""

from pathlib import Path
from typing import Annotated

import typer

from lcm_stream.clients.cli import options
from lcm_stream.clients.cli.engine_options import EngineOptions, with_engine_options
from lcm_stream.clients.words.choice import FOR_RECORDINGS, WhisperChoice
from lcm_stream.files.transcripts.transcript import Layout


@with_engine_options(without=("latency", "final_latency"))
def command(
    audio: Annotated[list[Path], typer.Argument(help="Audio files or folders, or one meeting; - is standard input.")],
    engine: EngineOptions,
    out: Annotated[
        list[Path] | None,
        typer.Option(
            "--out", "-o", metavar="FILE|DIR", help="A .txt, .md, .docx, .srt, .vtt or .json, or several; or a folder."
        ),
    ] = None,
    formats: Annotated[
        str, typer.Option("--format", metavar="LIST", help="What is printed, or put in a folder, such as txt,srt.")
    ] = "txt",
    timestamps: options.Timestamps = False,
    title: options.Title = None,
    date: options.Date = None,
    whisper: Annotated[str, typer.Option(metavar="NAME|DIR", help="A Whisper model, or its folder.")] = FOR_RECORDINGS,
    language: options.Language = None,
    prompt: options.Prompt = None,
    device: options.Device = None,
    threads: options.Threads = None,
    channel: options.Channel = None,
    track: options.Track = None,
    raw: options.Raw = None,
    force: options.Force = False,
) -> None:
    """Write down who said what in recordings.

    \b
    Examples:
      lcm-stream transcribe talk.m4a --out talk.docx --timestamps
      lcm-stream transcribe calls --out transcripts --format txt,srt
    """
    from lcm_stream.base.threads import usable_cores
    from lcm_stream.clients.cli.transcribe_batch import Transcription, transcribe_recordings

    method = Transcription(
        settings=engine.settings,
        model=engine.model,
        voices=engine.voices,
        channel=channel,
        track=track,
        raw=options.raw_format(raw),
        whisper=WhisperChoice(whisper, language, prompt, device, threads or usable_cores()),
        layout=Layout(title, date, timestamps),
    )
    transcribe_recordings(audio, method, out or [], formats, force)
