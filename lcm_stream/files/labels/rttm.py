"""RTTM and UEM: written strictly, so that every scorer takes them, and read leniently."""

import re
import unicodedata
from collections.abc import Iterable

from lcm_stream.base.limits import plain_spelling
from lcm_stream.base.tables import is_number, parse_number, table_rows
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Turn
from lcm_stream.timeline import Span, label_of

MAX_SECONDS = 1e9
_OTHER_RECORDS = {
    *("SPKR-INFO", "SEGMENT", "NOSCORE", "NO_RT_METADATA", "LEXEME", "NON-LEX", "NON-SPEECH"),
    *("FILLER", "EDIT", "IP", "SU", "CB", "A/P", "TYPE"),
}
# By pandas, and so by pyannote.
_READ_AS_MISSING = {
    *("", "NA", "N/A", "n/a", "<NA>", "#NA", "#N/A", "NaN", "nan", "-NaN", "-nan", "None", "NULL", "null"),
    *("1.#IND", "-1.#IND", "1.#QNAN", "-1.#QNAN"),
}
# The format has no quoting. A first character may also make a formula of the cell in a spreadsheet.
_UNFIT_IN_A_FIELD = re.compile(r'[\s"\x00-\x1f\x7f-\x9f\ufeff\ud800-\udfff]|^[=@]|^[+-](?![\w.-]*$)')


def token(text: str) -> str:
    """The text with `_` for all but letters, digits and `-`: fit for a file's name, and for comparing ids loosely."""
    kept = (c if c == "-" or unicodedata.category(c)[0] in "LMN" else "_" for c in unicodedata.normalize("NFC", text))
    word = re.sub("^-", "_", "".join(kept))
    return f"{word}_" if word in _READ_AS_MISSING else word


def format_rttm(turns: Iterable[Turn], recording: str) -> str:
    """Return the turns as RTTM. Ids and names are kept as far as it allows, and names that differ stay different."""
    turns = [turn for turn in turns if turn.end - turn.start >= 0.001]
    recording, speakers = rttm_field(recording), _distinct_fields(map(label_of, turns))
    return "".join(
        f"SPEAKER {recording} 1 {turn.start:.3f} {turn.end - turn.start:.3f} "
        f"<NA> <NA> {speakers[label_of(turn)]} <NA> <NA>\n"
        for turn in turns
    )


def rttm_field(text: str) -> str:
    """An id or a name as RTTM can hold it."""
    word = _UNFIT_IN_A_FIELD.sub("_", unicodedata.normalize("NFC", text))
    return f"{word}_" if word in _READ_AS_MISSING else word


def _distinct_fields(labels: Iterable[str]) -> dict[str, str]:
    """Return each label's field. One that had to change, and then looks like another, gets a number."""
    fields = {label: rttm_field(label) for label in dict.fromkeys(labels)}
    last_number = {field: 1 for label, field in fields.items() if field == label}
    for label, plain in fields.items():
        if plain != label:
            while fields[label] in last_number:
                last_number[plain] += 1
                fields[label] = f"{plain}_{last_number[plain]}"
            last_number[fields[label]] = 1
    return fields


def parse_rttm(text: str, name: str) -> dict[str, list[Turn]]:
    """The turns of each recording."""
    recordings: dict[str, list[Turn]] = {}
    for number, cells in table_rows(text, name, _is_record):
        if cells[0].upper() in _OTHER_RECORDS:
            continue
        where = f"{name}, line {number}"
        if cells[0].upper() != "SPEAKER" or len(cells) < 8:
            raise LcmStreamError(f"{where}: expected 'SPEAKER id 1 onset duration <NA> <NA> speaker <NA> <NA>'")
        if len(cells) > 10 and cells[5] != "<NA>" and "<NA>" in cells[6:]:
            raise LcmStreamError(f"{where}: the recording's id has a space in it; use an underscore")
        start, duration = parse_seconds(cells[3], where), parse_seconds(cells[4], where)
        # A name with spaces in it has spilled over into more cells.
        speaker = " ".join(cell for cell in cells[7 : max(8, len(cells) - 2)] if cell != "<NA>")
        if not speaker:
            raise LcmStreamError(f"{where}: the speaker is missing")
        turns = recordings.setdefault(unicodedata.normalize("NFC", cells[1]), [])
        if duration > 0:
            turns.append(Turn(start, round(start + duration, 6), plain_spelling(speaker)))
    return recordings


def parse_uem(text: str, name: str) -> dict[str, list[Span]]:
    """The spans to score in each recording."""
    recordings: dict[str, list[Span]] = {}
    for number, cells in table_rows(text, name, _is_span):
        where = f"{name}, line {number}"
        if len(cells) != 4:
            raise LcmStreamError(f"{where}: expected 'id 1 onset end'")
        start, end = parse_seconds(cells[2], where), parse_seconds(cells[3], where)
        if end < start:
            raise LcmStreamError(f"{where}: the span ends before it starts")
        recordings.setdefault(unicodedata.normalize("NFC", cells[0]), []).append((start, end))
    return recordings


def _is_record(cells: list[str]) -> bool:
    return cells[0].upper() in _OTHER_RECORDS or (cells[0].upper() == "SPEAKER" and len(cells) >= 8)


def _is_span(cells: list[str]) -> bool:
    return len(cells) == 4 and len(cells[1].split()) <= 1 and is_number(cells[2]) and is_number(cells[3])


def parse_seconds(cell: str, where: str) -> float:
    if not 0 <= (seconds := parse_number(cell, where)) <= MAX_SECONDS:
        raise LcmStreamError(f"{where}: {cell[:40]} is not a time from 0 to {MAX_SECONDS:.0f} seconds")
    return seconds
