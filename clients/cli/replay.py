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
    events: Annotated[Path | None, typer.Option(metavar="DIR", help="Write every event to DIR/STEM.jsonl.")] = None,
    out: options.OutFolder = None,
    formats: options.Formats = None,
    tier: options.Tier = "final",
    channel: options.Channel = None,
    raw: options.Raw = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    force: options.Force = False,
) -> None:
    """Stream recordings through the live engine, as fast as it goes."""
    from lcm_stream.clients.archive.jobs import Method
    from lcm_stream.clients.archive.plan import wanted_outputs
    from lcm_stream.clients.cli.batch import label_recordings

    method = Method(
        settings=engine.settings.require_streaming(),
        model=engine.model,
        voices=engine.voices,
        channel=channel,
        raw=options.raw_format(raw),
        tier=check_tier(tier),
        keep_events=events is not None,
    )
    label_recordings(audio, method, wanted_outputs(rttm, events, out, formats), jobs, scheduler, force)
