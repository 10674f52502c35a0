"""lcm-stream name"""

from typing import Annotated

import typer

from lcm_stream.base.limits import check_speaker_name
from lcm_stream.clients.cli import options
from lcm_stream.wire.endpoints import DEFAULT_INGEST


def command(
    stream: Annotated[str, typer.Argument(help="The stream's name.")],
    speaker: Annotated[str, typer.Argument(help="A label, such as S2.")],
    name: Annotated[str | None, typer.Argument(help="The person's name; leave it out to take one back.")] = None,
    save: Annotated[bool, typer.Option("--save", help="Also enroll the voice, in the daemon's --voices.")] = False,
    ingest: options.Ingest = DEFAULT_INGEST,
    key: options.Key = None,
    server_key: options.ServerKey = None,
) -> None:
    """Name a speaker in one of a daemon's streams."""
    from lcm_stream.clients.zeromq.control import Control
    from lcm_stream.wire.requests import check_stream_name

    name = None if name is None else check_speaker_name(name)
    with Control(ingest, keys=options.client_keys(key, server_key)) as control:
        control.name_speaker(check_stream_name(stream), ascii(speaker)[1:-1], name, save=save)
