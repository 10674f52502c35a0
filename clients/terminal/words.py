"""Recognised words, as the views show them."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import groupby
from typing import TYPE_CHECKING

from lcm_stream.clients.terminal.text import printable, who
from lcm_stream.events import PROTOCOL_VERSION

if TYPE_CHECKING:
    from lcm_stream.files.transcripts.streaming import Word

_NOTABLE_BACKLOG = 15.0  # Seconds: more than any one utterance.


@dataclass(frozen=True)
class HeardWords:
    stream: str
    heard: float
    backlog: float  # Seconds of speech that wait to be recognised.
    words: Sequence["Word"]

    def json(self) -> str:
        about = {"stream": self.stream, "heard": self.heard, "backlog": round(self.backlog, 2)}
        words = [{key: value for key, value in asdict(word).items() if value is not None} for word in self.words]
        return json.dumps({"v": PROTOCOL_VERSION, "type": "words", **about, "words": words})

    def lines(self) -> Iterator[tuple["Word", str, str]]:
        """Yield the first word, the speaker and the text of each stretch that one person says."""
        for speaker, run in groupby(self.words, lambda word: word.speaker):
            words = list(run)
            text = printable("".join(word.text for word in words).strip())
            yield words[0], who(speaker, words[0].name) if speaker else "Unknown speaker", text

    @property
    def is_behind(self) -> bool:
        return self.backlog > _NOTABLE_BACKLOG

    @property
    def backlog_note(self) -> str:
        return f"{self.backlog:.0f} s of speech wait to be recognised"
