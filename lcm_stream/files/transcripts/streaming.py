"""Puts speakers on a recogniser's words while the stream still runs."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real

from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Event
from lcm_stream.files.transcripts.speakers import REACH, speakers_of
from lcm_stream.files.transcripts.transcript import Cue
from lcm_stream.timeline import JoinedTurns, Timeline

MAX_WAITING_WORDS = 100_000


@dataclass(frozen=True, slots=True)
class Word:
    """A word, or a longer piece of text, with times in seconds from the start of the stream."""

    start: float
    end: float
    text: str
    speaker: str | None = None  # None if nobody speaks near it.
    name: str | None = None


class WordLabeller:
    """Takes one stream's events and words, whichever come first, and returns each word once, in the order given.

    A word waits until labels of the `tier` reach its end: `final` ones, or `provisional` ones, which are sooner.
    """

    def __init__(self, tier: str = "final") -> None:
        if tier not in ("final", "provisional"):
            raise LcmStreamError(f"the tier must be final or provisional, not {tier!r:.40}")
        self._tier, self._timeline = tier, Timeline()
        self._waiting: list[Word] = []

    def add_words(self, words: Iterable[Word]) -> list[Word]:
        """Take words, and return those whose speakers are now known."""
        checked = list(map(_checked, words))
        if len(self._waiting) + len(checked) > MAX_WAITING_WORDS:
            raise LcmStreamError(f"at most {MAX_WAITING_WORDS:,} words can wait for labels; add the events too")
        self._waiting += checked
        return self._release_labelled()

    def add_events(self, events: Iterable[Event]) -> list[Word]:
        """Take events, and return the words whose speakers are now known. The stream's end releases all."""
        for event in events:
            self._timeline.add(event)
        return self._release_labelled()

    def flush(self) -> list[Word]:
        """Return all words that still wait, with the best labels so far."""
        return self._release(len(self._waiting))

    def _release_labelled(self) -> list[Word]:
        timeline = self._timeline
        if timeline.ended:
            return self.flush()
        until = timeline.final_until if self._tier == "final" else timeline.labelled_until
        return self._release(next((n for n, word in enumerate(self._waiting) if word.end > until), len(self._waiting)))

    def _release(self, count: int) -> list[Word]:
        words, timeline = self._waiting[:count], self._timeline
        if not words:
            return []
        del self._waiting[:count]
        near = (*timeline.final_since(min(word.start for word in words) - REACH), *timeline.pending)
        turns = JoinedTurns(replace(turn, speaker=timeline.person(turn.speaker), name=None) for turn in near).turns
        speakers = speakers_of([Cue(word.start, word.end, word.text) for word in words], turns)
        return [
            replace(word, speaker=speaker, name=timeline.name_of(speaker) if speaker else None)
            for word, speaker in zip(words, speakers, strict=True)
        ]


def _checked(word: Word) -> Word:
    if not isinstance(word, Word) or not isinstance(word.text, str):
        raise LcmStreamError(f"expected Word(start, end, text), not {word!r:.80}")
    if not all(isinstance(time, Real) for time in (word.start, word.end)) or not 0 <= word.start <= word.end < math.inf:
        raise LcmStreamError(f"a word needs times in seconds, from 0 up and in order, not {word!r:.80}")
    return word
