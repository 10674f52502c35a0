"""RTTM and UEM: written strictly, so that every scorer takes them, and read leniently."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

from lcm_stream.base.text import parse_number, table_rows
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Turn
from lcm_stream.timeline import Span, label_of

MAX_SECONDS = 1e9
_OTHER_RECORDS = {
    *("SPKR-INFO", "SEGMENT", "NOSCORE", "NO_RT_METADATA", "LEXEME", "NON-LEX", "NON-SPEECH"),
    *("FILLER", "EDIT", "IP", "SU", "CB", "A/P", "TYPE"),
}
_READ_AS_MISSING = {"", "NA", "NaN", "nan", "-NaN", "-nan", "None", "NULL", "null"}  # By pandas, so by pyannote.


def token(text: str) -> str:
    """The format has no quoting, and scorers cut an id at a dot: all but letters, digits and `-` become `_`."""
    kept = (c if c == "-" or unicodedata.category(c)[0] in "LMN" else "_" for c in unicodedata.normalize("NFC", text))
    word = re.sub("^-", "_", "".join(kept))
    return f"{word}_" if word in _READ_AS_MISSING else word


def format_rttm(turns: Iterable[Turn], recording: str) -> str:
    return "".join(
        f"SPEAKER {token(recording)} 1 {turn.start:.3f} {turn.end - turn.start:.3f} "
        f"<NA> <NA> {token(label_of(turn))} <NA> <NA>\n"
        for turn in turns
        if turn.end - turn.start >= 0.001
    )


def parse_rttm(text: str, name: str) -> dict[str, list[Turn]]:
    """The turns of each recording."""
    recordings: dict[str, list[Turn]] = {}
    for where, cells in _records(text, name):
        if cells[0].upper() in _OTHER_RECORDS:
            continue
        if cells[0].upper() != "SPEAKER" or len(cells) < 8:
            raise LcmStreamError(f"{where}: expected 'SPEAKER id 1 onset duration <NA> <NA> speaker <NA> <NA>'")
        if len(cells) > 10 and cells[5] != "<NA>" and "<NA>" in cells[6:]:
            raise LcmStreamError(f"{where}: the recording's id has a space in it; use an underscore")
        start, duration = _seconds(cells[3], where), _seconds(cells[4], where)
        # A name with spaces in it has spilled over into more cells.
        speaker = " ".join(cell for cell in cells[7 : max(8, len(cells) - 2)] if cell != "<NA>")
        if not speaker:
            raise LcmStreamError(f"{where}: the speaker is missing")
        turns = recordings.setdefault(token(cells[1]), [])
        if duration > 0:
            turns.append(Turn(start, round(start + duration, 6), unicodedata.normalize("NFC", speaker)))
    return recordings


def parse_uem(text: str, name: str) -> dict[str, list[Span]]:
    """The spans to score in each recording."""
    recordings: dict[str, list[Span]] = {}
    for where, cells in _records(text, name):
        if len(cells) != 4:
            raise LcmStreamError(f"{where}: expected 'id 1 onset end'")
        start, end = _seconds(cells[2], where), _seconds(cells[3], where)
        if end < start:
            raise LcmStreamError(f"{where}: the span ends before it starts")
        recordings.setdefault(token(cells[0]), []).append((start, end))
    return recordings


def _records(text: str, name: str) -> Iterator[tuple[str, list[str]]]:
    for number, cells in table_rows(text, name):
        # A spreadsheet that saw no columns saves each line as one cell.
        yield f"{name}, line {number}", cells[0].split() if len(cells) == 1 else [cell.strip('"') for cell in cells]


def _seconds(cell: str, where: str) -> float:
    if not 0 <= (seconds := parse_number(cell, where)) <= MAX_SECONDS:
        raise LcmStreamError(f"{where}: {cell[:40]} is not a time from 0 to {MAX_SECONDS:.0f} seconds")
    return seconds
