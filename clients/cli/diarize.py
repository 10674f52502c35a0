"""lcm-stream diarize"""

from typing import Annotated

import typer

from lcm_stream.clients.cli import options
from lcm_stream.clients.cli.engine_options import EngineOptions, with_engine_options
from lcm_stream.errors import LcmStreamError


@with_engine_options(hidden=("latency", "final_latency"))
def command(
    audio: options.Recordings,
    engine: EngineOptions,
    rttm: options.RttmFolder = None,
    out: options.OutFolder = None,
    formats: options.Formats = None,
    embeddings: options.Embeddings = None,
    init: Annotated[str, typer.Option(metavar="NAME", help="The first guess: auto, random, hard or soft.")] = "auto",
    channel: options.Channel = None,
    track: options.Track = None,
    raw: options.Raw = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    force: options.Force = False,
) -> None:
    """Label recordings, with all of each in view.

    \b
    Examples:
      lcm-stream diarize talk.m4a --speakers 3 --out talk.csv
      lcm-stream diarize calls --out labels --format rttm,csv
    """
    from lcm_stream.clients.archive.destinations import wanted_destinations
    from lcm_stream.clients.archive.jobs import Method
    from lcm_stream.clients.cli.batch import label_recordings
    from lcm_stream.engine.offline.diarize import OfflineSystem

    OfflineSystem(engine.settings, engine.model, init=init)  # Refuses what does not go together.
    raw_format = options.raw_format(raw)
    method = Method(
        settings=engine.settings,
        model=engine.model,
        voices=engine.voices,
        channel=channel,
        track=track,
        keep_embeddings=bool(embeddings),
        raw=raw_format,
        init=init,
    )
    destinations = wanted_destinations(audio, rttm, None, out, formats, embeddings)
    if any(destination.format is None for destination in destinations):
        raise LcmStreamError(f"diarize has no events to write to {out}; replay has")
    label_recordings(audio, method, destinations, jobs, scheduler, force)
