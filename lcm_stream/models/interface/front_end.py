"""What a model tells the LCM about the audio."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import to_segments
from lcm_stream.base.state import Stateful

FURTHEST_REACH = to_segments(10)  # Of an observation.


@dataclass(frozen=True)
class Observation:
    """Each array ends where the block ends. One that reaches back before the block replaces what was said then."""

    # A row a segment. Rows add up, to windows and to speakers; the last column is their seconds of speech.
    statistics: Floats
    speech: Floats  # A chance a frame.
    overlap: Floats | None = None  # A chance a frame that two speak.
    change: Floats | None = None  # A chance a segment that its speaker is not the previous one.
    second_opinion: Floats | None = None  # On `speech`, from a detector that is better at ignoring music.
    is_guess: bool = False  # Whether the embeddings only carry on earlier ones, and so cannot show a newcomer.


class FrontEnd(Stateful, ABC):
    """One stream's state; the model behind it is shared and never changes."""

    @abstractmethod
    def push(self, block: Floats) -> Observation:
        """Take the next BLOCK_SAMPLES of mono audio."""

    def push_last(self, block: Floats) -> Observation:
        """Take the last block of a whole recording, after which nothing can be put off."""
        return self.push(block)

    @classmethod
    def push_all(cls, work: Sequence[tuple[Self, Floats]]) -> list[Observation]:
        """Return what pushing each block in turn would, to the last bit. A kind of front end may have a faster way."""
        return [front_end.push(block) for front_end, block in work]


class WrappingFrontEnd(FrontEnd):
    """Adds to what an inner front end observes. The inner ones still take many blocks together."""

    @property
    @abstractmethod
    def inner(self) -> FrontEnd: ...

    @abstractmethod
    def extend(self, block: Floats, observation: Observation, is_last: bool) -> Observation:
        """Return a block's observation, given the inner one."""

    def push(self, block: Floats) -> Observation:
        return self.extend(block, self.inner.push(block), is_last=False)

    def push_last(self, block: Floats) -> Observation:
        return self.extend(block, self.inner.push_last(block), is_last=True)

    @classmethod
    def push_all(cls, work: Sequence[tuple[Self, Floats]]) -> list[Observation]:
        found = observe([(front_end.inner, block) for front_end, block in work])
        return [each.extend(block, inner, is_last=False) for (each, block), inner in zip(work, found, strict=True)]


def observe(work: Sequence[tuple[FrontEnd, Floats]]) -> list[Observation]:
    """Return each block's observation. The blocks may be of several streams, and each stream's come in order."""
    kinds = dict.fromkeys(type(front_end) for front_end, _ in work)
    found = {kind: iter(kind.push_all([pair for pair in work if type(pair[0]) is kind])) for kind in kinds}
    return [next(found[type(front_end)]) for front_end, _ in work]
