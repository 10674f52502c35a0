"""lcm-stream streams"""

import time
from pathlib import Path
from typing import Annotated

import typer

from lcm_stream.clients.cli import options
from lcm_stream.clients.terminal.text import clock
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.events import Error

command = typer.Typer(help="List, export or delete the streams that a daemon has stored.", rich_markup_mode=None)

_State = Annotated[Path | None, typer.Option(metavar="DIR", help="The daemon's --state.")]
_Nats = Annotated[str | None, typer.Option(metavar="URL", help="The daemons' --nats, in place of --state.")]
_Name = Annotated[str, typer.Argument(help="The stream's name.")]


@command.command("list")
def list_(state: _State = None, nats: _Nats = None) -> None:
    """Show each run of each stream: its name, id, start, length and state."""
    from lcm_stream.service.storage.reading import stored_runs

    for run in stored_runs(_place(state, nats)):
        started = time.strftime("%Y-%m-%d %H:%M", time.localtime(run.started))
        print(run.name, run.run, started, clock(run.heard), "ended" if run.ended else "open", sep="\t")


@command.command()
def export(
    name: _Name,
    state: _State = None,
    nats: _Nats = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="Its ending picks the format; else events print.")
    ] = None,
    run: Annotated[str | None, typer.Option(metavar="ID", help="The latest run if not given.")] = None,
    tier: options.Tier = "final",
    force: options.Replace = False,
) -> None:
    """Write a stream's labels in any format, or its events as JSON Lines."""
    from lcm_stream.files.labels.labels import Labels
    from lcm_stream.files.labels.writers import format_for
    from lcm_stream.files.results.result_file import ResultFile
    from lcm_stream.service.storage.reading import stored_events
    from lcm_stream.timeline import Timeline
    from lcm_stream.wire.encoding import event_json

    if tier == "provisional":
        raise LcmStreamError("provisional labels are not stored")
    events, damage = stored_events(_place(state, nats), name, run)
    if out and out.suffix != ".jsonl":
        timeline = Timeline(events)
        content = format_for(out).render(Labels(name, timeline.turns(tier), timeline.final_until))
        ResultFile(out, "labels", force, list(filter(None, timeline.names.values()))).write(content)
    elif out:
        ResultFile(out, "events", force).write("".join(f"{event_json(event)}\n" for event in events))
    else:
        for event in events:
            print(event_json(event))
    for expired in (event for event in events if isinstance(event, Error)):
        warn(expired.message)
    if damage:
        raise LcmStreamError(f"only the first {len(events)} events were exported: {damage}")


@command.command()
def delete(
    name: _Name,
    state: _State = None,
    nats: _Nats = None,
    run: Annotated[str | None, typer.Option(metavar="ID", help="Every run of that name if not given.")] = None,
) -> None:
    """Erase a stream for good."""
    from lcm_stream.service.storage.reading import delete_runs

    print(f"deleted {delete_runs(_place(state, nats), name, run)} runs")


def _place(state: Path | None, nats: str | None) -> Path | str:
    if (state is None) == (nats is None):
        raise LcmStreamError("give either --state or --nats, as the daemon has it")
    return state or nats or ""
