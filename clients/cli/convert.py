"""lcm-stream convert"""

from pathlib import Path
from typing import Annotated

import typer

from lcm_stream.clients.cli import options
from lcm_stream.errors import LcmStreamError


def command(
    labels: Annotated[Path, typer.Argument(help="RTTM, JSON, CSV, or JSON Lines of events.")],
    out: Annotated[Path, typer.Argument(help="Ends in .rttm .json .csv .vtt .srt .txt (Audacity) .TextGrid or .png.")],
    tier: options.Tier = "final",
    reference: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw these labels below, in a .png.")] = None,
    encoding: options.Encoding = None,
    force: options.Replace = False,
) -> None:
    """Write labels in another format, or draw them."""
    from lcm_stream.files.labels.readers import read_labels
    from lcm_stream.files.labels.writers import FORMATS, format_for
    from lcm_stream.files.results.result_file import ResultFile

    kind, found = format_for(out), read_labels(labels, tier, encoding)
    file = ResultFile(out, "labels", force, [turn.name for turn in found.turns if turn.name])
    if reference is None:
        file.write(kind.render(found))
    elif kind is FORMATS["png"]:
        from lcm_stream.files.labels.picture import draw_timeline

        file.write(draw_timeline(found, read_labels(reference, encoding=encoding)))
    else:
        raise LcmStreamError("--reference is only for a .png")
