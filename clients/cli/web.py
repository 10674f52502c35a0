"""lcm-stream web"""

from typing import Annotated

import typer

from lcm_stream.clients.cli import options
from lcm_stream.errors import require_extra
from lcm_stream.wire.endpoints import DEFAULT_INGEST, DEFAULT_PUBLISH


def command(
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="On loopback; 0 takes a free one.")] = 7463,
    publish: options.Publish = None,
    ingest: Annotated[
        list[str] | None, typer.Option(metavar="ENDPOINT", help="Where the browser's microphone is sent.")
    ] = None,
    key: options.Key = None,
    server_key: options.ServerKey = None,
) -> None:
    """Show a daemon's streams in a browser."""
    require_extra("web", "aiohttp")
    from lcm_stream.clients.web.server import serve_page

    serve_page(port, publish or [DEFAULT_PUBLISH], ingest or [DEFAULT_INGEST], options.client_keys(key, server_key))
