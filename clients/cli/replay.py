"""lcm-stream replay"""

from pathlib import Path
from typing import Annotated

import typer

from lcm_stream.clients.cli import options
from lcm_stream.clients.cli.engine_options import EngineOptions, with_engine_options
from lcm_stream.timeline import check_tier


@with_engine_options()
def command(
    audio: options.Recordings,
    engine: EngineOptions,
    rttm: options.RttmFolder = None,
    events: Annotated[
        Path | None, typer.Option(metavar="DIR|FILE", help="Write every event to DIR/STEM.jsonl, or this file.")
    ] = None,
    out: options.OutFolder = None,
    formats: options.Formats = None,
    embeddings: options.Embeddings = None,
    tier: options.Tier = "final",
    channel: options.Channel = None,
    track: options.Track = None,
    raw: options.Raw = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    force: options.Force = False,
) -> None:
    """Stream recordings through the live engine, as fast as it goes.

    \b
    Examples:
      lcm-stream replay talk.m4a --out talk.rttm
      lcm-stream replay - --raw 16000:1:s16 --events talk.jsonl
    """
    from lcm_stream.clients.archive.destinations import wanted_destinations
    from lcm_stream.clients.archive.jobs import Method
    from lcm_stream.clients.cli.batch import label_recordings

    settings, raw_format, tier = engine.settings.require_streaming(), options.raw_format(raw), check_tier(tier)
    destinations = wanted_destinations(audio, rttm, events, out, formats, embeddings)
    method = Method(
        settings=settings,
        model=engine.model,
        voices=engine.voices,
        channel=channel,
        track=track,
        keep_embeddings=bool(embeddings),
        raw=raw_format,
        tier=tier,
        keep_events=any(destination.format is None for destination in destinations),
    )
    label_recordings(audio, method, destinations, jobs, scheduler, force)
