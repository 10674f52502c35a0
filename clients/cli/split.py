"""lcm-stream split"""

from pathlib import Path
from typing import Annotated

import typer

from lcm_stream.clients.cli import options
from lcm_stream.clients.terminal.text import clock, printable
from lcm_stream.errors import warn


def command(
    audio: Annotated[Path, typer.Argument(help="An audio file; - is standard input.")],
    labels: Annotated[Path, typer.Argument(help="Its labels: RTTM, JSON, CSV, or JSON Lines of events.")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="Write DIR/STEM.SPEAKER.wav.")] = Path(),
    keep_times: Annotated[
        bool, typer.Option("--keep-times", help="Leave silence between a speaker's turns, for an editor's tracks.")
    ] = False,
    tier: options.Tier = "final",
    channel: options.Channel = None,
    track: options.Track = None,
    raw: options.Raw = None,
    encoding: options.Encoding = None,
    force: options.Replace = False,
) -> None:
    """Write an audio file for each speaker.

    \b
    Examples:
      lcm-stream split talk.m4a talk.rttm --out people
    """
    from lcm_stream.files.audio.reading import STANDARD_INPUT, open_audio
    from lcm_stream.files.labels.readers import read_labels
    from lcm_stream.files.results.speaker_audio import write_speaker_audio

    turns = read_labels(labels, tier, encoding).turns
    if not turns:
        warn(f"nobody speaks in {labels}, so no file is written")
        return
    stem = "stdin" if str(audio) == STANDARD_INPUT else audio.stem
    with open_audio(audio, channel, options.raw_format(raw), track=track) as source:
        written = write_speaker_audio(source, turns, out, stem, keep_times, force)
    for path, seconds in written.items():
        print(f"{clock(seconds):>8}  {printable(str(path))}")
