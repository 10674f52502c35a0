"""lcm-stream watch"""

from typing import Annotated

import typer

from lcm_stream.clients.cli import options
from lcm_stream.clients.cli.interruption import interruption
from lcm_stream.wire.endpoints import DEFAULT_PUBLISH


def command(
    publish: options.Publish = None,
    stream: Annotated[str | None, typer.Option(metavar="NAME", help="Follow this one, until it ends.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every event as a line of JSON.")] = False,
    forever: Annotated[bool, typer.Option("--forever", help="After --stream ends, wait for its next run.")] = False,
    ingest: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="Where to ask for missed labels, if ports are forwarded.")
    ] = None,
    key: options.Key = None,
    server_key: options.ServerKey = None,
) -> None:
    """Follow a daemon's labels, from the start of each stream.

    \b
    Examples:
      lcm-stream watch --stream talk
    """
    from lcm_stream.clients.terminal.showing import follow, open_view
    from lcm_stream.clients.zeromq.control import Control
    from lcm_stream.clients.zeromq.subscriber import Subscriber

    keys, daemons = options.client_keys(key, server_key), publish or [DEFAULT_PUBLISH]

    def name_speaker(stream_name: str, speaker: str, name: str, save: bool) -> None:
        with Control(subscriber.ingest_of(stream_name) or "", keys=keys, timeout=2) as control:
            control.name_speaker(stream_name, speaker, name, save=save)

    with (
        Subscriber(daemons, stream, keys=keys, ingest=ingest) as subscriber,
        interruption() as interrupted,
        open_view(f"Waiting for {stream or 'a stream'} on {', '.join(daemons)}", name_speaker, as_json) as view,
    ):
        follow(subscriber, view, interrupted.is_set, until_end=stream is not None and not forever)
