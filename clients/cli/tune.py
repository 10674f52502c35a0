"""lcm-stream tune"""

import json
from pathlib import Path
from typing import Annotated

import typer

from lcm_stream.clients.cli import options
from lcm_stream.clients.cli.progress import progress_bars
from lcm_stream.clients.terminal.text import printable
from lcm_stream.errors import LcmStreamError, require_extra, warn


def command(
    recordings: Annotated[list[Path], typer.Argument(help="Audio files or folders, each with an RTTM of its name.")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The file to write, for --tuning.")],
    model: options.ModelName = None,
    trials: Annotated[int, typer.Option(min=8, max=1024, metavar="N", help="How often to stream it all.")] = 32,
    jobs: options.Jobs = None,
    force: options.Replace = False,
) -> None:
    """Fit the model's constants to your own recordings, and show how they do on ones that were held back."""
    require_extra("tune", "optuna")
    from lcm_stream.base.atomic import write_file
    from lcm_stream.clients.cli.training_options import check_writable
    from lcm_stream.clients.parallel.workers import open_workers
    from lcm_stream.files.tuning import read_tuning
    from lcm_stream.models.loading import load_model
    from lcm_stream.tuning.references import find_references
    from lcm_stream.tuning.report import file_content, score_rows
    from lcm_stream.tuning.tuner import Tuner

    check_writable(out)
    if out.is_file() and out.stat().st_size and not force:
        try:
            read_tuning(out)
        except LcmStreamError:
            raise LcmStreamError(f"{out} is not a tuning file, so it is left alone; --force replaces it") from None
    references, identity = find_references(recordings), load_model(model).identity
    with open_workers(jobs, None, len(references)) as mapper, progress_bars() as progress:
        result = Tuner(references, model, mapper, progress).tune(trials)
    write_file(out, json.dumps(file_content(result, identity), indent=2) + "\n")

    rows = [[printable(cell) for cell in row] for row in score_rows(result)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        print(
            name.ljust(widths[0]), *(cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True)), sep="  "
        )
    if not result.held_back:
        warn("nothing could be held back from one recording, so these figures are too good; give several")
    if result.held_back and result.loss > result.loss_before:
        warn("on what was held back, the model's own constants did better")
        print(f"wrote {out}, but do not use it: keep to the model's own constants, or tune on more recordings")
    else:
        print(f"wrote {out}; use it with --tuning {out}")
