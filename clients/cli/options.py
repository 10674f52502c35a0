"""Options that several commands share."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lcm_stream.errors import LcmStreamError

if TYPE_CHECKING:
    from lcm_stream.audio.samples import PcmFormat
    from lcm_stream.clients.zeromq.connection import Keys

Jobs = Annotated[
    int | None, typer.Option(min=1, max=1024, metavar="N", help="Processes to use; all cores if not given.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]

Channel = Annotated[int | None, typer.Option(min=1, metavar="N", help="Use only this channel, counted from 1.")]
Track = Annotated[int | None, typer.Option(min=1, metavar="N", help="Use only this audio track, counted from 1.")]
Raw = Annotated[
    str | None,
    typer.Option(metavar="RATE[:CHANNELS[:TYPE]]", help="The input is PCM with no header, such as 16000:1:s16."),
]
Tier = Annotated[str, typer.Option(metavar="NAME", help="Which labels: final, provisional (the first) or revised.")]
Encoding = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The code page of text that is not Unicode, such as cp1251; else detected."),
]

Recordings = Annotated[list[Path], typer.Argument(help="Audio files or folders; - is standard input.")]
RttmFolder = Annotated[Path | None, typer.Option(metavar="DIR|FILE", help="Write DIR/STEM.rttm, or this file.")]
OutFolder = Annotated[
    Path | None,
    typer.Option(
        "--out", "-o", metavar="DIR|FILE", help="A folder for each --format; a file, such as talk.srt; or - to print."
    ),
]
Embeddings = Annotated[
    Path | None,
    typer.Option(metavar="DIR|FILE", help="Write each speaker's embedding to DIR/STEM.embeddings.json, or this file."),
]
Formats = Annotated[
    str | None, typer.Option("--format", metavar="LIST", help="Any of rttm,json,csv,vtt,srt,audacity,textgrid,png.")
]
Force = Annotated[bool, typer.Option("--force", help="Do again what is done, and replace any file in the way.")]
Replace = Annotated[bool, typer.Option("--force", help="Replace any file in the way.")]
Mic = Annotated[str, typer.Option(metavar="DEVICE", help="A name or number from `lcm-stream devices`.")]
System = Annotated[
    str | None,
    typer.Option(metavar="DEVICE", help="For a video call: also hear this output of the computer, or `default`."),
]
Language = Annotated[str | None, typer.Option(metavar="CODE", help="For Whisper, such as de; detected if not given.")]
Prompt = Annotated[str | None, typer.Option(metavar="TEXT", help="Names and terms, as Whisper should spell them.")]
Device = Annotated[str | None, typer.Option(metavar="NAME", help="Where Whisper runs: cpu, cuda, cuda:N or auto.")]
Timestamps = Annotated[bool, typer.Option("--timestamps", help="Begin each paragraph with its time.")]
Title = Annotated[str | None, typer.Option(metavar="TEXT", help="A title above the transcript.")]
Date = Annotated[str | None, typer.Option(metavar="TEXT", help="A date above the transcript, as it is to be written.")]
MeetingsFolder = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where meetings are kept; in your data folder if not given.")
]
Threads = Annotated[int | None, typer.Option(min=1, max=1024, metavar="N", help="The threads that Whisper uses.")]

Ingest = Annotated[str, typer.Option(metavar="ENDPOINT", help="Where the daemon takes audio and requests.")]
Publish = Annotated[
    list[str] | None, typer.Option(metavar="ENDPOINT", help="Where a daemon publishes; repeat it for several daemons.")
]
Key = Annotated[Path | None, typer.Option(metavar="FILE", help="Your NAME.key_secret, if the daemon uses keys.")]
ServerKey = Annotated[Path | None, typer.Option(metavar="FILE", help="The daemon's NAME.key.")]
Voices = Annotated[Path, typer.Option(metavar="DIR", help="The folder of enrolled voices.")]
ModelName = Annotated[str | None, typer.Option(metavar="NAME|PATH", help="default, neural, plp, or a model file.")]


def raw_format(text: str | None) -> "PcmFormat | None":
    from lcm_stream.audio.samples import PcmFormat

    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d{1,9})(?::(\d{1,9})(?::(\w+?)(?:le)?)?)?", text)):
        raise LcmStreamError(f"--raw must be RATE[:CHANNELS[:TYPE]], such as 16000:1:s16, not {text!r}")
    return PcmFormat(int(match[1]), int(match[2] or 1), match[3] or "s16")


def client_keys(key: Path | None, server_key: Path | None) -> "Keys | None":
    from lcm_stream.clients.zeromq.connection import Keys

    if (key is None) != (server_key is None):
        raise LcmStreamError("--key and --server-key go together")
    return Keys(key, server_key) if key and server_key else None
