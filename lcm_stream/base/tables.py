"""Tables and their numbers, read as people type them and spreadsheets save them."""

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator
from itertools import islice

from lcm_stream.base.text import numbered_lines
from lcm_stream.errors import LcmStreamError

_DELIMITERS = "\t;,"
_BLANK = ' \t;,"\xa0'
# Thousands that cannot be mistaken for decimals: parted by spaces, parted twice, or followed by the other mark.
_THOUSANDS = re.compile(
    r"-?\d{1,3}(?:([ '])\d{3}(?:\1\d{3})*(?:[.,]\d+)?|([.,])\d{3}(?:\2\d{3})*(?:\2\d{3}|(?!\2)[.,]\d+))"
)


def headed_rows(text: str, name: str, needed: Collection[str]) -> Iterator[tuple[str, dict[str, str]]]:
    """Where each row stands, and its cells by their headings in lower case.

    The header is the first line with the `needed` headings, and shows the delimiter. What is above it is a title.
    """
    lines = numbered_lines(text)
    if (found := _header(lines, needed)) is None:
        raise LcmStreamError(f"{name} needs a header with the columns {', '.join(needed)}")
    header_line, header, delimiter = found
    for number, line in lines:
        # A first cell may start with #, as in "#1" or "#DIV/0!".
        is_comment = line.lstrip().startswith("#") and (delimiter not in line or line.lstrip()[1:2] in " #")
        if not line.strip(_BLANK) or is_comment or line.strip() == header_line.strip():
            continue
        where = f"{name}, line {number}"
        if delimiter in ";," and line.count('"') % 2 and re.search(f'(?:^|{delimiter}) *"', line):
            line = _with_continuation(line, lines, where)
        cells = _row(line, delimiter, header, where)
        yield where, dict(zip(header, cells + [""] * len(header), strict=False))


def has_header(text: str, needed: Collection[str]) -> bool:
    """Whether one of the first lines has the `needed` headings."""
    return _header(islice(numbered_lines(text), 20), needed) is not None


def _header(lines: Iterator[tuple[int, str]], needed: Collection[str]) -> tuple[str, list[str], str] | None:
    for _, line in lines:
        if len(line) < 10_000 and all(heading in line.lower() for heading in needed):
            for delimiter in (*_DELIMITERS, " "):
                if set(needed) <= set(header := _cells(line.lower(), delimiter)):
                    return line, header, delimiter
    return None


def _with_continuation(line: str, lines: Iterator[tuple[int, str]], where: str) -> str:
    """A row whose quoted cell has line breaks in it."""
    for _, following in islice(lines, 100):
        line += f"\n{following}"
        if following.count('"') % 2:
            return line
    raise LcmStreamError(f"{where}: a quotation mark is never closed")


def _row(line: str, delimiter: str, header: list[str], where: str) -> list[str]:
    if header[-1] == "text" and delimiter != " ":
        # Recognisers put their text last, and do not quote it in TSV: its delimiters and quotes are its own.
        *cells, words = (cell.strip() for cell in line.split(delimiter, len(header) - 1))
        is_quoted = delimiter != "\t" or '""' in words or line.startswith('"')
        if is_quoted and re.fullmatch(r'"(?:[^"]|"")*"', words):
            words = words[1:-1].replace('""', '"')
        if all(re.fullmatch('"[^"]*"|[^"]*', cell) for cell in cells):
            return [*(cell.strip('"') for cell in cells), words]
    try:
        cells = _cells(line, delimiter)
    except csv.Error as error:
        raise LcmStreamError(f"{where}: {error}") from None
    if len(cells) > len(header):
        raise LcmStreamError(f"{where}: there are {len(cells)} cells under {len(header)} headings")
    return cells


def table_rows(
    text: str, name: str, fits: Callable[[list[str]], bool] | None = None
) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and cells, parted by tabs, semicolons, commas or spaces. Comments are left out.

    A row is parted in the first of those ways that `fits` accepts, so that a comma in a name is not taken for a
    delimiter. Failing that, it is parted like most of the file.
    """
    usual: str | None = None
    for number, line in _table_lines(text):
        try:
            cells = _fitting_cells(line, fits) if fits else None
            if cells is None:
                usual = usual or _delimiter([line for _, line in islice(_table_lines(text), 200)])
                cells = _cells(line, usual)
        except csv.Error as error:
            raise LcmStreamError(f"{name}, line {number}: {error}") from None
        if cells:
            yield number, cells


def _table_lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in numbered_lines(text):
        if line.strip(_BLANK) and not line.lstrip(' \t"').startswith(("#", ";;", "sep=")):
            yield number, line


def _fitting_cells(line: str, fits: Callable[[list[str]], bool]) -> list[str] | None:
    for delimiter in _DELIMITERS:
        if delimiter in line and (cells := _cells(line, delimiter)) and fits(cells):
            return cells
    # A spreadsheet that saw no columns saves each line as one cell, perhaps with empty ones after it.
    whole = line.strip().rstrip(";,")
    if len(whole) > 1 and whole[0] == whole[-1] == '"' and '"' not in whole[1:-1].replace('""', ""):
        whole = whole[1:-1].replace('""', '"')
    return cells if (cells := _cells(whole, " ")) and fits(cells) else None


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        if '"' not in line:
            return line.split()
        return [quoted or bare for quoted, bare in re.findall(r'"([^"]+)"(?!\S)|(\S+)', line)]
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(lines: list[str]) -> str:
    # Between spaces, a comma inside a number is its decimal mark.
    marked = [re.sub(r"(?<= )-?\d+,\d+(?= |$)", "", line).strip(" \t") for line in lines]
    return next((mark for mark in _DELIMITERS if sum(mark in line for line in marked) > len(lines) / 2), " ")


def is_number(cell: str) -> bool:
    return math.isfinite(_number(cell))


def parse_number(cell: str, where: str) -> float:
    """A finite number, with a decimal point or a decimal comma."""
    if not math.isfinite(number := _number(cell)):
        raise LcmStreamError(f"{where}: {cell[:40]!r} is not a number")
    return number


def _number(cell: str) -> float:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        grouped = _THOUSANDS.fullmatch(cell)
        return float(cell.replace(grouped[1] or grouped[2], "").replace(",", ".")) if grouped else math.nan
