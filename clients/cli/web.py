"""lcm-stream web"""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from lcm_stream.clients.cli import options
from lcm_stream.clients.cli.own_daemon import is_vacant, own_daemon
from lcm_stream.errors import LcmStreamError, require_extra, warn
from lcm_stream.wire.endpoints import DEFAULT_INGEST, DEFAULT_PUBLISH, as_list


def command(
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="0 takes a free one.")] = 7463,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Any but loopback needs --token-file.")] = "127.0.0.1",
    token_file: Annotated[Path | None, typer.Option(metavar="FILE", help="A secret that clients must give.")] = None,
    allow_origin: Annotated[
        list[str] | None, typer.Option(metavar="URL", help="A site whose pages may use /v1/; repeat it for several.")
    ] = None,
    publish: options.Publish = None,
    ingest: Annotated[list[str] | None, typer.Option(metavar="ENDPOINT", help="Where live audio is sent.")] = None,
    key: options.Key = None,
    server_key: options.ServerKey = None,
    no_daemon: Annotated[bool, typer.Option("--no-daemon", help="Wait for a daemon, and never start one.")] = False,
    model: options.ModelName = None,
    voices: Annotated[Path | None, typer.Option(metavar="DIR", help="Name the people enrolled here.")] = None,
) -> None:
    """Serve the page for browsers, and WebSocket and HTTP for programs. Starts a daemon if none is there."""
    require_extra("web", "aiohttp")
    from lcm_stream.clients.web.access import Access
    from lcm_stream.clients.web.relay import Daemons
    from lcm_stream.clients.web.server import listen_on, serve
    from lcm_stream.clients.web.uploads import Uploads

    access, keys = Access(host, token_file, allow_origin or []), options.client_keys(key, server_key)
    daemons = Daemons(as_list(publish or DEFAULT_PUBLISH), as_list(ingest or DEFAULT_INGEST), keys)
    engine = [f"--{name}={value}" for name, value in (("model", model), ("voices", voices)) if value]
    with ExitStack() as stack:
        listener = stack.enter_context(listen_on(access.host, port))
        endpoints, notes = [*daemons.ingest, *daemons.publish], []
        # Keys, or several daemons, mean that somebody runs them on purpose.
        if not (no_daemon or keys) and len(endpoints) == 2 and all(map(is_vacant, endpoints)):
            stack.enter_context(own_daemon(daemons.ingest[0], daemons.publish[0], engine))
            notes.append(f"No daemon was running, so one is started on {endpoints[0]}. It stops with this command.")
        elif engine:
            _check_engine(model, voices)
            warn("--model and --voices apply only to /v1/diarize here: live streams get those of their daemon")
        serve(listener, access, daemons, Uploads(model, voices), notes)


def _check_engine(model: str | None, voices: Path | None) -> None:
    """So that a mistake shows at the start, and not with the first upload."""
    from lcm_stream import Diarizer

    if voices and not voices.is_dir():
        raise LcmStreamError(f"{voices} is not a folder of voices")
    Diarizer(model=model, voices=voices)
