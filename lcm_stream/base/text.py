"""Text files and tables, read as Windows and spreadsheets save them."""

import codecs
import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path

from lcm_stream.errors import LcmStreamError, warn

MAX_TEXT_BYTES = 256 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1) if path.stat().st_size <= MAX_TEXT_BYTES else None
    except OSError as error:
        raise LcmStreamError(f"cannot read {path}: {error.strerror}") from None
    if data is None or len(data) > MAX_TEXT_BYTES:
        raise LcmStreamError(f"{path} is larger than the {MAX_TEXT_BYTES >> 20} MB that a text file may have")
    return decode_text(data, str(path))


def decode_text(data: bytes, name: str) -> str:
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = _decode_legacy(data) if encoding == "utf-8" else "\0."
        if "\0" not in text:
            warn(f"{name} is not UTF-8, and is read as Windows-1252; if accents look wrong, save it as UTF-8")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise LcmStreamError(f"{name} is not a text file")
    return re.sub(r"\r+\n|\r", "\n", text).replace("\ufeff", "")


def _decode_legacy(data: bytes) -> str:
    """What is valid UTF-8 stays so, since one stray byte should not spoil every accent."""
    escaped = data.decode("utf-8", "surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), escaped)


def table_rows(text: str, name: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and cells, parted by tabs, semicolons, commas or spaces. Comments are left out."""
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t;,"\xa0') and not line.lstrip(' "').startswith(("#", ";;", "sep="))
    ]
    delimiter = _delimiter([line for _, line in lines[:200]])
    for number, line in lines:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if delimiter else line.split()
        except csv.Error as error:
            raise LcmStreamError(f"{name}, line {number}: {error}") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _delimiter(lines: list[str]) -> str | None:
    for candidate in "\t;,":
        # Between spaces, a comma inside a number is its decimal mark.
        marked = [re.sub(r"(?<= )\d+,\d+(?= |$)", "", line) for line in lines]
        if sum(candidate in line.strip(" \t") for line in marked) > len(lines) / 2:
            return candidate
    return None


def parse_number(cell: str, where: str) -> float:
    """A finite number, with a decimal point or a decimal comma."""
    try:
        number = float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise LcmStreamError(f"{where}: {cell[:40]!r} is not a number")
    return number
