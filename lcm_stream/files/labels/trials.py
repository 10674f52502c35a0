"""Lists of verification trials: a voice, a recording, perhaps a score, and perhaps `target` or `nontarget`."""

from collections.abc import Iterator
from pathlib import Path

from lcm_stream.base.text import parse_number, read_text, table_rows
from lcm_stream.errors import LcmStreamError

_TRUTHS = {"target": True, "nontarget": False, "non-target": False}


def read_trials(path: Path) -> list[tuple[str, str, str]]:
    """Each trial's voice, recording and truth, which may be empty."""
    trials = []
    for where, cells in _rows(path):
        if len(cells) not in (2, 3) or (len(cells) == 3 and cells[2].lower() not in _TRUTHS):
            raise LcmStreamError(f"{where}: expected a voice, a recording, and perhaps target or nontarget")
        trials.append((cells[0], cells[1], "".join(cells[2:])))
    return trials


def read_scored_trials(path: Path) -> tuple[list[float], list[bool]]:
    """A row's last two cells are its score and its truth, in either order."""
    scores, truths = [], []
    for where, cells in _rows(path):
        last = sorted(cells[-2:], key=lambda cell: cell.lower() in _TRUTHS)
        if len(last) < 2 or last[1].lower() not in _TRUTHS:
            raise LcmStreamError(f"{where}: expected a row that ends in a score, and target or nontarget")
        scores.append(parse_number(last[0], where))
        truths.append(_TRUTHS[last[1].lower()])
    return scores, truths


def _rows(path: Path) -> Iterator[tuple[str, list[str]]]:
    for number, cells in table_rows(read_text(path), str(path)):
        if not {"recording", "score"} & {cell.lower() for cell in cells}:  # Else it is a header.
            yield f"{path}, line {number}", cells
