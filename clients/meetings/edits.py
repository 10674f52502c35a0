"""A user's corrections, as they are stored. They refer to times, so they still apply when the labels change."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from lcm_stream.base.limits import check_speaker_name
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.labels.rttm import MAX_SECONDS

MAX_WORD = 1000  # Characters that can take a word's place.


class Stretch(NamedTuple):
    start: float
    end: float
    channel: int | None = None


@dataclass(frozen=True)
class Person:
    """Whoever speaks most in these stretches. The label only settles a tie."""

    label: str
    during: list[Stretch]


@dataclass(frozen=True)
class Naming:
    summary: str
    person: Person
    name: str | None


@dataclass(frozen=True)
class Assignment:
    """Gives speech to `person`, or with none to a new speaker. Without `words`, they go with their turns."""

    summary: str
    speech: Person
    words: list[Stretch] | None
    person: Person | None
    name: str | None = None  # For a person who has none.


@dataclass(frozen=True)
class Rewording:
    summary: str
    word: Stretch
    text: str


Edit = Naming | Assignment | Rewording
_TYPES = {Naming: "name", Assignment: "assign", Rewording: "word"}


def edit_to_map(edit: Edit) -> dict[str, Any]:
    return {"type": _TYPES[type(edit)], **asdict(edit)}


def edit_from_map(entry: Any) -> Edit:
    match entry:
        case {"type": "name", "summary": str(summary), "person": person, "name": name}:
            return Naming(summary, _person(person), check_name(name))
        case {"type": "assign", "summary": str(summary), "speech": speech, "words": None | list() as words}:
            person = None if entry.get("person") is None else _person(entry["person"])
            words = None if words is None else list(map(check_stretch, words))
            return Assignment(summary, _person(speech), words, person, check_name(entry.get("name")))
        case {"type": "word", "summary": str(summary), "word": word, "text": text}:
            return Rewording(summary, check_stretch(word), check_word(text))
    raise LcmStreamError(f"{entry!r:.60} is no correction")


def check_name(name: object) -> str | None:
    return None if name in (None, "") else check_speaker_name(name)


def check_word(text: object) -> str:
    if not isinstance(text, str) or len(text) > MAX_WORD:
        raise LcmStreamError(f"a word must be text of at most {MAX_WORD:,} characters")
    return " ".join(text.split())


def check_stretch(values: object) -> Stretch:
    match values:
        case [int() | float() as start, int() | float() as end, None | int() as channel]:
            if 0 <= start < end <= MAX_SECONDS:
                return Stretch(start, end, channel)
    raise LcmStreamError(f"expected a start and an end in seconds, and a channel, not {values!r:.60}")


def _person(entry: object) -> Person:
    match entry:
        case {"label": str(label), "during": list(during)}:
            return Person(label, list(map(check_stretch, during)))
    raise LcmStreamError(f"expected a person's label and times, not {entry!r:.60}")
