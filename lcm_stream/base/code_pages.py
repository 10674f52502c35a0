"""Text that is not Unicode: which code page it is in."""

import codecs
import re

from lcm_stream.errors import LcmStreamError, warn

_LATIN_PAGES = ("cp1252", "cp1250", "cp1254", "cp1257", "cp1258")
_OTHER_PAGES = (
    *("cp1251", "koi8-r", "cp1253", "cp1255", "cp1256", "cp874"),
    *("gb18030", "big5hkscs", "cp932", "euc_jis_2004", "cp949"),
)
_SAMPLE_BYTES = 1 << 20
_SAMPLE_WORDS = 2000
_LEAST_ACCENTS = 10  # With fewer, Latin code pages cannot be told apart, and Windows-1252 is by far the likeliest.
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def check_encoding(encoding: str) -> str:
    """Python's name for a text encoding that a user named."""
    try:
        "a".encode(encoding)
        return codecs.lookup(encoding).name
    except (LookupError, ValueError):
        raise LcmStreamError(f"{encoding!r:.40} is not a known encoding; try cp1252, cp1251, gbk or cp932") from None


def decode_code_page(data: bytes, name: str) -> str:
    """Decode bytes that are not valid UTF-8 by the likeliest code page, with a warning that names it."""
    words = _distinct_words(data)
    if _is_mostly_utf8([word for word in words if not word.isascii()]):
        # One stray byte in UTF-8 should not spoil every accent.
        warn(f"some bytes of {name} are not UTF-8, and are read as Windows-1252")
        table = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
        return data.decode("utf-8", "surrogateescape").translate(table)
    page = _likeliest_page(words)
    shown = re.sub(r"^cp(?=125)", "Windows-", page)
    warn(f"{name} is not UTF-8, and is read as {shown}; if it looks wrong, save it as UTF-8 or give its --encoding")
    return data.decode(page, "replace")


def _distinct_words(data: bytes) -> list[bytes]:
    """The words from the first byte that is not ASCII on. A name that is on every line counts once."""
    first = re.search(rb"[\x80-\xff]", data)
    start = max(first.start() - 200, 0) if first else 0
    # In every code page, a byte below 0x30 is a character of its own.
    words = re.findall(rb"[\x30-\xff]+", data[start : start + _SAMPLE_BYTES])
    return [word for word in dict.fromkeys(words) if word.isalpha() or not word.isascii()]


def _is_mostly_utf8(words: list[bytes]) -> bool:
    """Whether half of the words are valid: parts of a word in a double-byte page often are, by chance."""
    return 2 * sum(bool(_STRAY_BYTE.search(word.decode("utf-8", "surrogateescape"))) for word in words) <= len(words)


def _likeliest_page(words: list[bytes]) -> str:
    import chardet

    sample = b" ".join([word for word in words if not word.isascii()][:_SAMPLE_WORDS])
    runs = re.findall(rb"[\x80-\xff]+", sample)
    accents = sum(map(len, runs))
    # Accents stand alone among ASCII letters, where the letters of other scripts come in runs.
    is_latin = 4 * sum(len(run) for run in runs if len(run) > 2) < accents
    if is_latin and accents < _LEAST_ACCENTS:
        return "cp1252"
    if is_latin:  # The plain words tell the language.
        sample = b" ".join(words[:_SAMPLE_WORDS])
    pages = (*_LATIN_PAGES, "mac-roman", "cp932") if is_latin else (*_OTHER_PAGES, "cp1252")
    return codecs.lookup(chardet.detect(sample, include_encodings=pages)["encoding"] or "cp1252").name
