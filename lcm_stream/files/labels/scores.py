"""Pairs up references and outputs that are in files."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from lcm_stream.base.text import read_text
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.files.labels.rttm import parse_rttm, parse_uem, token
from lcm_stream.scoring.der import Errors, diarization_errors

_Item = TypeVar("_Item")


def score_files(reference: Path, output: Path, uem: Path | None = None, collar: float = 0.0) -> dict[str, Errors]:
    """Each path is a file or a folder. A recording goes by its file's name, or by its id if the file has several."""
    truths, guesses = _read(reference, ".rttm", parse_rttm), _read(output, ".rttm", parse_rttm)
    beside = reference if reference.is_dir() else reference.with_suffix(".uem")
    spans = _read(uem or beside, ".uem", parse_uem) if uem or beside.exists() else {}
    if not truths:
        raise LcmStreamError(f"there is no RTTM file in {reference}")
    if len(truths) == 1:
        (name,) = truths
        if len(guesses) == 1 and output.is_file():
            guesses = {name: guesses.popitem()[1]}
        if len(spans) == 1 and (uem or beside).is_file():
            spans = {name: spans.popitem()[1]}
    if not truths.keys() & guesses.keys():
        raise LcmStreamError(f"no recording in {output} has the name of one in {reference}")
    for name in truths:
        if name not in guesses:
            warn(f"{output} has nothing for {name}, so all of its speech counts as missed")
        if uem and name not in spans:
            warn(f"{uem} has nothing for {name}, so all of it is scored")
    return {name: diarization_errors(truths[name], guesses.get(name, []), spans.get(name), collar) for name in truths}


def _read(path: Path, suffix: str, parse: Callable[[str, str], dict[str, list[_Item]]]) -> dict[str, list[_Item]]:
    files = [file for file in sorted(path.rglob("[!.]*")) if file.suffix.lower() == suffix] if path.is_dir() else [path]
    recordings: dict[str, list[_Item]] = {}
    for file in files:
        found = parse(read_text(file), str(file))
        if len(found) <= 1:
            stem = file.relative_to(path).with_suffix("") if path.is_dir() else Path(file.stem)
            found = {"/".join(map(token, stem.parts)): next(iter(found.values()), [])}
        if repeated := found.keys() & recordings.keys():
            raise LcmStreamError(f"the recording {repeated.pop()} is in more than one file of {path}")
        recordings |= found
    return recordings
