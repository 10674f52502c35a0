"""Where sentences end, and where text is parted or joined, in scripts with spaces and without."""

import re
import unicodedata
from collections.abc import Iterable

# Thai, Lao, Tibetan, Burmese, Khmer, Chinese and Japanese, with their full-width punctuation.
_UNSPACED = re.compile(
    "[\u0e00-\u109f\u1780-\u17ff\u2e80-\u312f\u31f0-\u9fff\uf900-\ufaff\uff00-\uff9f\U00020000-\U0003ffff]"
)
_SENTENCE_END = re.compile("[.?!\u2026\u061f\u06d4\u0964\u3002\uff01\uff1f]\\W*\\Z")
_QUESTION_END = re.compile("[?\u061f\uff1f]\\W*\\Z")
_CLAUSE_END = re.compile("[,;:\\-\u2013\u2014\u060c\u061b\u3001\uff0c\uff1b]\\W*\\Z")
_INVERTED_MARKS = "¿¡"


def is_unspaced(letter: str) -> bool:
    """Whether a letter is of a script that puts no spaces between words."""
    return bool(_UNSPACED.match(letter))


def ends_sentence(text: str) -> bool:
    return bool(_SENTENCE_END.search(text.rstrip()[-6:]))


def ends_question(text: str) -> bool:
    return bool(_QUESTION_END.search(text.rstrip()[-6:]))


def ends_clause(text: str) -> bool:
    return bool(_CLAUSE_END.search(text.rstrip()[-6:]))


def is_opening(mark: str) -> bool:
    return mark in _INVERTED_MARKS or unicodedata.category(mark) in ("Ps", "Pi")


def parting_point(marks: str) -> int:
    """Where to part the spaces and marks between two words, so that each mark stays with the word it belongs to."""
    spaces = list(re.finditer(r"\s+", marks))
    if not spaces:
        return next((index for index, mark in enumerate(marks) if is_opening(mark)), len(marks))
    for space in spaces[:-1]:  # French sets its quotes off with spaces, and a dash may open a reply.
        if is_opening(mark := marks[space.end()]) or unicodedata.category(mark) == "Pd":
            return space.start()
    return spaces[-1].start()


def joined(texts: Iterable[str]) -> str:
    """The texts as one, with a space between them where their script has spaces."""
    parts: list[str] = []
    for text in filter(None, map(str.strip, texts)):
        if parts and not (is_unspaced(parts[-1][-1]) or is_unspaced(text[0])):
            parts.append(" ")
        parts.append(text)
    return "".join(parts)
