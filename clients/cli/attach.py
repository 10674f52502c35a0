"""lcm-stream attach"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from lcm_stream.clients.cli import options
from lcm_stream.clients.cli.engine_options import EngineOptions, with_engine_options
from lcm_stream.clients.terminal.text import printable
from lcm_stream.errors import warn


@with_engine_options(without=("latency", "final_latency"))
def command(
    transcript: Annotated[Path, typer.Argument(help="Whisper's JSON, SRT or WebVTT.")],
    labels: Annotated[Path, typer.Argument(help="Labels as RTTM, JSON or JSON Lines; or the audio, to diarize.")],
    engine: EngineOptions,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="A .json, .srt or .vtt; printed if not given.")
    ] = None,
    tier: options.Tier = "final",
) -> None:
    """Put speakers on a transcript, word by word where it has the words' times."""
    from lcm_stream.base.atomic import write_file
    from lcm_stream.engine.offline.diarize import OfflineSystem
    from lcm_stream.files.audio.reading import open_audio
    from lcm_stream.files.labels.readers import read_labels
    from lcm_stream.files.transcripts.attach import attach_speakers
    from lcm_stream.files.transcripts.reading import format_transcript, read_transcript

    cues = read_transcript(transcript)
    if labels.suffix.lower() in (".rttm", ".json", ".jsonl"):
        turns = read_labels(labels, tier).turns
    else:
        system = OfflineSystem(engine.settings, engine.model, engine.voices)
        with open_audio(labels) as source:
            turns = system.label(system.hear(source.chunks, source.sample_rate)).turns
    attached = attach_speakers(cues, turns)
    if unlabelled := sum(cue.speaker is None for cue in attached.cues):
        warn(f"{unlabelled} of {len(attached.cues)} cues have no speaker: nobody speaks near their times")
    text = format_transcript(attached, (out or transcript).suffix)
    if out:
        write_file(out, text)
    elif sys.stdout.isatty():
        print("\n".join(map(printable, text.split("\n"))), end="")
    else:
        sys.stdout.buffer.write(text.encode(errors="replace"))
