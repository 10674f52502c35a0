"""lcm-stream attach"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from lcm_stream.clients.cli import options
from lcm_stream.clients.cli.engine_options import EngineOptions, with_engine_options
from lcm_stream.clients.terminal.text import printable
from lcm_stream.errors import warn
from lcm_stream.files.transcripts.transcript import Layout
from lcm_stream.timeline import label_of


@with_engine_options(without=("latency", "final_latency"))
def command(
    transcript: Annotated[Path, typer.Argument(help="A recogniser's JSON or TSV, or SRT or WebVTT.")],
    labels: Annotated[Path, typer.Argument(help="RTTM, JSON, CSV or JSON Lines; or the audio, to diarize.")],
    engine: EngineOptions,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="A .json, .srt, .vtt, .txt, .md or .docx; else printed."),
    ] = None,
    timestamps: options.Timestamps = False,
    title: options.Title = None,
    date: options.Date = None,
    tier: options.Tier = "final",
    track: options.Track = None,
    encoding: options.Encoding = None,
    force: options.Replace = False,
) -> None:
    """Put speakers on a transcript, word by word where it has the words' times.

    \b
    Examples:
      lcm-stream attach whisper.json talk.m4a --out talk.txt
    """
    from lcm_stream.engine.offline.diarize import OfflineSystem
    from lcm_stream.engine.voices.folder import list_voices
    from lcm_stream.files.audio.reading import open_audio
    from lcm_stream.files.labels.readers import LABEL_SUFFIXES, read_labels
    from lcm_stream.files.results.result_file import STANDARD_OUTPUT, ResultFile
    from lcm_stream.files.transcripts.attach import attach_speakers
    from lcm_stream.files.transcripts.reading import read_transcript
    from lcm_stream.files.transcripts.writing import WRITERS, writer_for

    out = None if out == STANDARD_OUTPUT else out
    render = writer_for(out) if out else WRITERS.get(transcript.suffix.lower(), WRITERS[".json"])
    cues = read_transcript(transcript, encoding)
    if labels.suffix.lower() in LABEL_SUFFIXES:
        turns = read_labels(labels, tier, encoding).turns
        names = list(set(map(label_of, turns)))
    else:
        names = [voice.name for voice in list_voices(engine.voices)] if engine.voices else []
        if out:
            ResultFile(out, "transcript", force, names).check()
        system = OfflineSystem(engine.settings, engine.model, engine.voices)
        with open_audio(labels, track=track, fill_holes=False) as source:  # A recogniser's times count samples.
            turns = system.run(source.chunks, source.sample_rate).turns
    attached = attach_speakers(cues, turns)
    if unlabelled := sum(cue.speaker is None for cue in attached.cues):
        warn(f"{unlabelled} of {len(attached.cues)} cues have no speaker: nobody speaks near their times")
    text = render(replace(attached, layout=Layout(title, date, timestamps)))
    if not out and isinstance(text, str) and sys.stdout.isatty():
        print("\n".join(map(printable, text.split("\n"))), end="")
    else:
        ResultFile(out or STANDARD_OUTPUT, "transcript", force, names).write(text)
