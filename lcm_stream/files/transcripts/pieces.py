"""Finds a recogniser's words in its text, to cut the text between them.

Words are listed without their punctuation or spaces, in another case, or as parts of words. So it is always the text
that is cut, and the pieces joined give it back to the letter.
"""

import unicodedata
from collections.abc import Sequence
from functools import cache

from lcm_stream.files.transcripts.punctuation import is_opening, is_unspaced, parting_point
from lcm_stream.files.transcripts.transcript import Cue

_SURE_LETTERS = 8  # A match this long is no chance.
_FAR, _NEAR = 2000, 3  # How many letters may be passed over for a sure match, and for any other.


def cut_into_pieces(text: str, words: Sequence[Cue]) -> list[Cue]:
    """The smallest pieces of `text` that may go to different speakers, each with its `words`."""
    places = [index for index, character in enumerate(text) if _is_letter(character)]
    spellings = [_letters(word.text) for word in words]
    firsts = _find(_letters(text), spellings)
    pieces: list[Cue] = []
    begun, last_cut, held_from = 0, 0, 0
    for index, first in enumerate(firsts):
        if not last_cut < first < len(places):
            continue
        if not spellings[index] and not any(map(is_opening, words[index].text)):
            continue  # A closing mark, as a word of its own.
        if (cut := _cut_between(text, places[first - 1], places[first])) is not None:
            pieces.append(spanning(words[held_from:index], text[begun:cut]))
            begun, last_cut, held_from = cut, first, index
    return [*pieces, spanning(words[held_from:], text[begun:])]


def spanning(words: Sequence[Cue], text: str) -> Cue:
    """A cue over the words that have times. Marks do not count, since they are timed into the pause."""
    timed = [word for word in words if word.timed]
    spoken = timed if len(timed) < 2 else [word for word in timed if _letters(word.text)] or timed
    start, end = min((word.start for word in spoken), default=0), max((word.end for word in spoken), default=0)
    return Cue(start, end, text, list(words), timed=bool(timed))


def _find(letters: str, spellings: list[str]) -> list[int]:
    """Where in `letters` each word starts. One that is not there stands where the word before it ended."""
    firsts, position, found = [], 0, 0
    for index, spelling in enumerate(spellings):
        if found >= 0 and letters.startswith(spelling, position):
            found = position
        else:  # This word or the last is spelled otherwise in the text.
            phrase = "".join(spellings[index : index + _SURE_LETTERS])[: max(_SURE_LETTERS, len(spelling))]
            found = letters.find(phrase, position, position + _FAR + len(phrase))
            if found < 0:
                found = letters.find(spelling, position, position + _NEAR + len(spelling))
        firsts.append(max(found, position))
        position = found + len(spelling) if found >= 0 else position
    return firsts


def _cut_between(text: str, before: int, after: int) -> int | None:
    """Where to cut between two neighbouring letters, or None inside a word, as in "don't" or "3.5"."""
    marks = text[before + 1 : after]
    if any(mark.isspace() or mark in "?!¿¡…—" for mark in marks):
        return before + 1 + parting_point(marks)
    if any(map(is_unspaced, text[before : after + 1])) and unicodedata.category(text[after])[0] != "M":
        return before + 1 + parting_point(marks)
    return None


@cache
def _is_letter(character: str) -> bool:
    return unicodedata.category(character)[0] in "LMN"


def _letters(text: str) -> str:
    return "".join([character.lower()[0] for character in text if _is_letter(character)])
