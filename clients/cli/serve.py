"""lcm-stream serve"""

import logging
import os
from pathlib import Path
from typing import Annotated

import typer

from lcm_stream.clients.cli import options
from lcm_stream.clients.cli.engine_options import EngineOptions, with_engine_options
from lcm_stream.wire.endpoints import DEFAULT_INGEST, DEFAULT_PUBLISH

_Text = str | None
_Path = Path | None


@with_engine_options()
def command(
    engine: EngineOptions,
    config: Annotated[_Path, typer.Option(metavar="FILE", help="A TOML file; options given here win.")] = None,
    ingest: Annotated[_Text, typer.Option(metavar="ENDPOINT", help=f"For audio ({DEFAULT_INGEST}).")] = None,
    publish: Annotated[_Text, typer.Option(metavar="ENDPOINT", help=f"For labels ({DEFAULT_PUBLISH}).")] = None,
    mic: Annotated[_Text, typer.Option(metavar="DEVICE", help="Also listen to this microphone, or `default`.")] = None,
    system: options.System = None,
    mic_stream: Annotated[_Text, typer.Option(metavar="NAME", help="The microphone's stream (mic).")] = None,
    state: Annotated[_Path, typer.Option(metavar="DIR", help="Keep labels here, and survive a crash.")] = None,
    nats: Annotated[_Text, typer.Option(metavar="URL", help="Keep them in NATS JetStream, for failover.")] = None,
    key: Annotated[_Path, typer.Option(metavar="FILE", help="The daemon's NAME.key_secret.")] = None,
    allow: Annotated[_Path, typer.Option(metavar="DIR", help="The .key files of the clients to admit.")] = None,
    insecure: Annotated[bool, typer.Option("--insecure", help="Serve other machines with no keys.")] = False,
    workers: Annotated[int | None, typer.Option(metavar="N", help="The most worker processes (one a core).")] = None,
    max_streams: Annotated[int | None, typer.Option(metavar="N", help="The most streams at once (256).")] = None,
    idle_timeout: Annotated[float | None, typer.Option(metavar="S", help="End a stream this idle (120).")] = None,
    keep_days: Annotated[float | None, typer.Option(metavar="N", help="Delete labels this old (never).")] = None,
    metrics: Annotated[_Text, typer.Option(metavar="[HOST:]PORT", help="Serve Prometheus metrics.")] = None,
    log_level: Annotated[_Text, typer.Option(metavar="NAME", help="debug, info, warning or error.")] = None,
) -> None:
    """Run the daemon. Its engine options are the defaults for each stream."""
    given = {name: value for name, value in locals().items() if name not in ("engine", "config") and value is not False}
    from lcm_stream.service.config import load_config
    from lcm_stream.service.daemon import serve

    chosen = load_config(config, given | {"model": engine.model, "voices": engine.voices, "settings": engine.given})
    logging.basicConfig(level=chosen.log_level.upper(), format="%(asctime)s %(levelname)s %(message)s")
    os.umask(0o077)
    serve(chosen)
