"""lcm-stream score"""

import json
from pathlib import Path
from typing import Annotated

import typer

from lcm_stream.clients.terminal.text import printable
from lcm_stream.errors import LcmStreamError


def command(
    reference: Annotated[Path | None, typer.Argument(help="An RTTM file, or a folder of them.")] = None,
    output: Annotated[Path | None, typer.Argument(help="The RTTM file or folder to judge.")] = None,
    collar: Annotated[float, typer.Option(metavar="S", help="Seconds not scored on each side of a boundary.")] = 0.0,
    uem: Annotated[
        Path | None, typer.Option(metavar="PATH", help="What to score; else any UEM beside a reference.")
    ] = None,
    trials: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Give EER and minDCF for what `verify --trials` printed.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Give the diarization error rate in percent, or the errors of verification trials."""
    if trials and not reference:
        _score_trials(trials, as_json)
        return
    if not (reference and output) or trials:
        raise LcmStreamError("give a reference and an output, or else --trials FILE")
    if not 0 <= collar <= 60:
        raise LcmStreamError(f"the collar must be from 0 to 60 seconds, not {collar}")

    from lcm_stream.files.labels.scores import score_files
    from lcm_stream.scoring.der import Errors

    errors = score_files(reference, output, uem, collar)
    total = sum(errors.values(), Errors()).percent()
    if as_json:
        print(json.dumps({**total, "recordings": {name: each.percent() for name, each in errors.items()}}, indent=1))
        return
    rows = [*((printable(name), each.percent()) for name, each in errors.items()), ("all", total)]
    width = max(len(name) for name in ["recording", *errors])
    print(f"{'recording':{width}}     DER    miss  false alarm  confusion")
    for name, rates in rows:
        print(f"{name:{width}} {{der:7.2f}} {{miss:7.2f}} {{false_alarm:12.2f}} {{confusion:10.2f}}".format(**rates))


def _score_trials(path: Path, as_json: bool) -> None:
    from lcm_stream.files.labels.trials import read_scored_trials
    from lcm_stream.scoring.detection import detection_errors

    rates = detection_errors(*read_scored_trials(path))
    print(json.dumps(rates) if as_json else f"EER {rates['eer']:.2f}%  minDCF {rates['min_dcf']:.3f}")
