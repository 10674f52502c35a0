"""A transcript in memory, whichever program wrote it."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any


@dataclass(slots=True)
class Cue:
    """A stretch of text: a segment, or one of its words."""

    start: float
    end: float
    text: str
    words: list["Cue"] = field(default_factory=list)
    speaker: str | None = None
    extra: dict[str, Any] = field(default_factory=dict)  # The rest of its JSON, which is passed through.
    timed: bool = True  # False for a word that came with no times; its start and end then mean nothing.
    channel: int | None = None  # Counted from 1, if it was recognised in a channel that has its own people.


@dataclass(frozen=True)
class Layout:
    """What text, Markdown and DOCX show besides the words. JSON takes the title and the date too."""

    title: str | None = None
    date: str | None = None
    timestamps: bool = False


@dataclass
class Transcript:
    cues: list[Cue]
    extra: dict[str, Any] = field(default_factory=dict)
    # Lists in the JSON, beside the segments, that say the same again. Their entries get speakers too.
    other_lists: dict[str, list[Cue]] = field(default_factory=dict)
    layout: Layout = field(default_factory=Layout)


def recognised(cues: list[Cue]) -> Transcript:
    """Return a recogniser's cues as a transcript, whose `language` is the one that most of them have."""
    languages = Counter(cue.extra["language"] for cue in cues if isinstance(cue.extra.get("language"), str))
    return Transcript(cues, {"language": languages.most_common(1)[0][0]} if languages else {})
