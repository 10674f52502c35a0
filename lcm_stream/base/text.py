"""Text files and JSON, read as Windows and other programs save them."""

import codecs
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lcm_stream.base.code_pages import check_encoding, decode_code_page
from lcm_stream.errors import LcmStreamError

MAX_TEXT_BYTES = 64 << 20  # Parsed, a file takes ten to twenty times its size.
MAX_JSON_MAPS = 1_000_000  # Four days of speech, a word to each.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Each matches whole strings too, so that nothing inside one is taken for a comment or a comma.
_STRING = r'("(?:[^"\\]|\\.)*+"?)'
_COMMENT = re.compile(rf"{_STRING}|//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_TRAILING_COMMA = re.compile(rf"{_STRING}|,(?=\s*+[\]}}])", re.DOTALL)


def read_text(path: Path, encoding: str | None = None, most_bytes: int = MAX_TEXT_BYTES) -> str:
    """A file's text, with `\\n` for its line endings. `encoding` is used if the file is not Unicode."""
    return decode_text(read_bytes(path, most_bytes), str(path), encoding)


def read_bytes(path: Path, most_bytes: int = MAX_TEXT_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            size = path.stat().st_size  # That of a pipe is 0.
            data = file.read((size or most_bytes) + 1) if size <= most_bytes else None
    except OSError as error:
        raise LcmStreamError(f"cannot read {path}: {error.strerror}") from None
    if data is None or len(data) > most_bytes:
        raise LcmStreamError(f"{path} is larger than the {most_bytes >> 20} MB that such a file may have")
    return data


def decode_text(data: bytes, name: str, encoding: str | None = None) -> str:
    encoding = encoding and check_encoding(encoding)
    unicode = next((unicode for mark, unicode in _MARKS if data.startswith(mark)), "utf-8")
    if unicode == "utf-8" and b"\0" in data[:2]:
        unicode = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(unicode)
    except UnicodeDecodeError:
        if unicode != "utf-8" or b"\0" in data.rstrip(b"\0"):
            raise LcmStreamError(f"{name} is not a text file") from None
        data = data.removeprefix(codecs.BOM_UTF8)
        text = _decode_as(data, name, encoding) if encoding else decode_code_page(data, name)
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise LcmStreamError(f"{name} is not a text file")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "")


def _decode_as(data: bytes, name: str, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise LcmStreamError(f"{name}, line {line}: the text is not in the encoding {encoding}") from None


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line and its number, without a list of them all in memory."""
    return enumerate((line[1] for line in re.finditer(r"(.*)\n?", text)), 1)


def parse_json(text: str, where: str) -> Any:
    """Return the value in JSON text. That may have the comments and trailing commas that editing by hand leaves."""
    if text.count("{") > MAX_JSON_MAPS:
        raise LcmStreamError(f"{where} holds more than the {MAX_JSON_MAPS:,} maps that JSON may have")
    try:
        return _loads(text)
    except (ValueError, RecursionError) as error:
        raise LcmStreamError(f"{where} is not valid JSON: {error}") from None
    except MemoryError:
        raise LcmStreamError(f"there is not enough memory to read {where}") from None


def _loads(text: str) -> Any:
    try:
        return json.loads(text, strict=False)  # Some programs leave tabs and line breaks in their strings.
    except json.JSONDecodeError as error:
        if not text.startswith(("/", ",", "]", "}"), error.pos):
            raise
    text = _COMMENT.sub(lambda match: match[1] or " " + "\n" * match[0].count("\n"), text)  # Errors keep their line.
    return json.loads(_TRAILING_COMMA.sub(r"\1", text), strict=False)
