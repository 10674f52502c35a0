"""lcm-stream status"""

import json
from typing import Annotated

import typer

from lcm_stream.clients.cli import options
from lcm_stream.clients.terminal.text import clock, printable
from lcm_stream.wire.endpoints import DEFAULT_INGEST


def command(
    ingest: options.Ingest = DEFAULT_INGEST,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    key: options.Key = None,
    server_key: options.ServerKey = None,
) -> None:
    """Show a daemon's streams and counts. Fails if it does not answer."""
    from lcm_stream.clients.zeromq.control import Control

    with Control(ingest, keys=options.client_keys(key, server_key), timeout=3) as control:
        report = control.status()
    if as_json:
        print(json.dumps(report))
        return
    print(f"up {clock(report['uptime'])}, {len(report['streams'])} running streams")
    for stream in report["streams"]:
        figures = f"heard {clock(stream['heard'])}, backlog {stream['backlog']:.1f} s, level {stream['level']:.0f} dB"
        print(f"  {printable(stream['stream'])}: {figures}")
    print(", ".join(f"{name.replace('_', ' ')} {count:.0f}" for name, count in report["counts"].items()))
