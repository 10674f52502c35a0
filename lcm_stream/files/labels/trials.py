"""Lists of verification trials, in Kaldi's layout (`voice recording target`) and VoxCeleb's (`1 voice recording`)."""

from collections.abc import Callable
from pathlib import Path

from lcm_stream.base.tables import has_header, headed_rows, is_number, parse_number, table_rows
from lcm_stream.base.text import read_text
from lcm_stream.errors import LcmStreamError

_WORDS = {
    **dict.fromkeys(("target", "tgt", "true"), True),
    **dict.fromkeys(("nontarget", "non-target", "imp", "false"), False),
}
_TRUTHS = {**_WORDS, "1": True, "0": False}
_TRUTH_HEADINGS = ("truth", "label", "targettype")
_SCORED_LAYOUTS = ((-1, -2), (-2, -1), (0, -1))  # The columns of the truth and of the score.

_Row = tuple[str, list[str]]  # Where it stands, and its cells.


def read_trials(path: Path, encoding: str | None = None) -> list[tuple[str, str, str]]:
    """Each trial's voice and recording, and `target`, `nontarget` or nothing."""
    rows = _rows(path, encoding, ("voice", "recording"), _is_trial)
    # A voice may be called 1, so the whole list decides where the truth stands.
    truth_first = sum(_is_truth(cells[0]) - _is_truth(cells[-1]) for _, cells in rows if len(cells) == 3) > 0
    trials = []
    for where, cells in rows:
        if truth_first and len(cells) == 3:
            cells = [*cells[1:], cells[0]]
        if len(cells) not in (2, 3) or not all(cells) or not all(map(_is_truth, cells[2:])):
            raise LcmStreamError(f"{where}: expected a voice, a recording, and perhaps target or nontarget")
        truth = "" if len(cells) == 2 else "target" if _TRUTHS[cells[2].lower()] else "nontarget"
        trials.append((cells[0], cells[1], truth))
    return trials


def read_scored_trials(path: Path, encoding: str | None = None) -> tuple[list[float], list[bool]]:
    """Each trial's score, and whether it is a target. They end a row in either order, or the truth begins it."""
    rows = _rows(path, encoding, ("score",), lambda cells: any(_has(cells, *columns) for columns in _SCORED_LAYOUTS))
    in_words = any(cell.lower() in _WORDS for cell in rows[0][1][-2:])  # Then a 1 or a 0 is a score or a name.
    fitting = {columns: sum(_has(cells, *columns) for _, cells in rows) for columns in _SCORED_LAYOUTS}
    if not in_words and fitting[-1, -2] == fitting[-2, -1] == len(rows):
        raise LcmStreamError(f"{path}: either of the last two columns could be the truth; write target and nontarget")
    usual = max(fitting, key=lambda columns: fitting[columns])
    scores, truths = [], []
    for where, cells in rows:
        truth, score = next(((t, s) for t, s in _SCORED_LAYOUTS[:2] if cells[t:][0].lower() in _WORDS), usual)
        if len(cells) < 2 or not _is_truth(cells[truth]):
            raise LcmStreamError(f"{where}: expected a row that ends in a score, and target or nontarget")
        scores.append(parse_number(cells[score], where))
        truths.append(_TRUTHS[cells[truth].lower()])
    return scores, truths


def _is_truth(cell: str) -> bool:
    return cell.lower() in _TRUTHS


def _is_trial(cells: list[str]) -> bool:
    return len(cells) == 3 and (_is_truth(cells[0]) or _is_truth(cells[2]))


def _has(cells: list[str], truth: int, score: int) -> bool:
    return len(cells) > 1 and _is_truth(cells[truth]) and is_number(cells[score])


def _rows(path: Path, encoding: str | None, columns: tuple[str, ...], fits: Callable[[list[str]], bool]) -> list[_Row]:
    """Return each row's cells. Under a header that names the `columns` and the truth, only those, in that order."""
    text = read_text(path, encoding)
    choices = [(*columns, truth) for truth in _TRUTH_HEADINGS]
    if headings := next((choice for choice in choices if has_header(text, choice)), None):
        named = ((where, [row[key] for key in headings]) for where, row in headed_rows(text, str(path), headings))
        rows = [(where, cells if cells[-1] else cells[:-1]) for where, cells in named]
    else:
        rows = [(f"{path}, line {number}", cells) for number, cells in table_rows(text, str(path), fits)]
        if rows and not fits(first := rows[0][1]) and {"recording", "score"} & {cell.lower() for cell in first}:
            rows = [row for row in rows if row[1] != first]  # A header of some other kind.
    if not rows:
        raise LcmStreamError(f"{path} holds no trials")
    return rows
