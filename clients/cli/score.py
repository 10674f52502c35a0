"""lcm-stream score"""

import json
from pathlib import Path
from typing import Annotated

import typer

from lcm_stream.clients.cli import options
from lcm_stream.clients.terminal.text import printable
from lcm_stream.errors import LcmStreamError


def command(
    reference: Annotated[Path | None, typer.Argument(help="A file of labels, or a folder of RTTM files.")] = None,
    output: Annotated[Path | None, typer.Argument(help="The file or folder to score.")] = None,
    collar: Annotated[float, typer.Option(metavar="S", help="Seconds not scored on each side of a boundary.")] = 0.0,
    skip_overlap: Annotated[
        bool, typer.Option("--skip-overlap", help="Do not score where the reference has two speakers or more.")
    ] = False,
    uem: Annotated[
        Path | None, typer.Option(metavar="PATH", help="What to score; else any UEM beside a reference.")
    ] = None,
    trials: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Give EER and minDCF for what `verify --trials` printed.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    encoding: options.Encoding = None,
) -> None:
    """Give the diarization error rate in percent, or the errors of verification trials.

    \b
    Examples:
      lcm-stream score references labels --collar 0.25
    """
    if trials and not reference:
        _score_trials(trials, as_json, encoding)
        return
    if not (reference and output) or trials:
        raise LcmStreamError("give a reference and an output, or else --trials FILE")
    if not 0 <= collar <= 60:
        raise LcmStreamError(f"the collar must be from 0 to 60 seconds, not {collar}")

    from lcm_stream.files.labels.scores import score_files
    from lcm_stream.scoring.der import Errors

    errors = score_files(reference, output, uem, collar, skip_overlap, encoding)
    total = sum(errors.values(), Errors()).percent()
    # A recording with no speech to score has no rates of its own.
    rates = {name: each.percent() if each.speech else dict.fromkeys(total) for name, each in errors.items()}
    if as_json:
        print(json.dumps({**total, "recordings": rates}, indent=1))
        return
    rows = [*((printable(name), each) for name, each in rates.items()), ("all", total)]
    width = max(len("recording"), *(len(name) for name, _ in rows))
    print(f"{'recording':{width}}     DER    miss  false alarm  confusion")
    for name, each in rows:
        cells = ("-" if rate is None else f"{rate:.2f}" for rate in each.values())
        print(name.ljust(width), *map(str.rjust, cells, (7, 7, 12, 10)))


def _score_trials(path: Path, as_json: bool, encoding: str | None) -> None:
    from lcm_stream.files.labels.trials import read_scored_trials
    from lcm_stream.scoring.detection import detection_errors

    rates = detection_errors(*read_scored_trials(path, encoding))
    print(json.dumps(rates) if as_json else f"EER {rates['eer']:.2f}%  minDCF {rates['min_dcf']:.3f}")
