"""Long work that is spread over workers, and reports its progress."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]  # Like `map`.
Progress = Callable[[str, float], None]  # Takes a stage's name, and the share of it that is done.


def map_with_progress(
    mapper: Mapper, progress: Progress, stage: str, function: Callable[[Any], Any], items: Sequence[Any]
) -> Iterator[Any]:
    progress(stage, 0)
    for done, result in enumerate(mapper(function, items), 1):
        progress(stage, done / len(items))
        yield result
