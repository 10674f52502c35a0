"""Who says each word, by the times of the turns and by where the sentences end."""

from collections.abc import Sequence
from itertools import groupby, pairwise

import numpy as np

from lcm_stream.events import Turn
from lcm_stream.files.transcripts.punctuation import ends_clause, ends_question, ends_sentence
from lcm_stream.files.transcripts.transcript import Cue
from lcm_stream.scoring.intervals import Indices, Speech, Times, as_arrays, overlapping_pairs
from lcm_stream.timeline import Span, label_of

REACH = 2.0  # Text in a pause goes to the nearest turn, if that is within this many seconds.
_LEAST_SECONDS = 1e-3
_NOBODY = -1
# What a change of speaker costs, in seconds of words that go against the turns. At a sentence's end it is free.
_INSIDE_A_CLAUSE, _AFTER_A_CLAUSE = 1.0, 0.5
_CLEAR_PAUSE = 1.0  # After this many seconds with no word, a change is free too.
_NEAR_WORDS = 12  # And so it is where no sentence ends within this many words, as in text with no punctuation.
_LEAST_WEIGHT, _MOST_WEIGHT = 0.1, 1.5  # Recognisers give some words no length, and stretch some over missed speech.


def speakers_of(words: Sequence[Cue], turns: Sequence[Turn]) -> list[str | None]:
    """Return the name or label of each word's speaker, or None if nobody speaks near it.

    The edges of turns and of words are both uncertain, so a change of speaker moves to a sentence's end if one is near.
    """
    speech = Speech.of((turn.start, turn.end, label_of(turn)) for turn in turns)
    if not (len(speech.starts) and words):
        return [None] * len(words)
    support = _support([(word.start, word.end) for word in words], speech)
    support /= np.maximum(support.max(axis=1, keepdims=True) / _MOST_WEIGHT, 1)
    costs = _change_costs(words)
    owners = _with_answers(_best_path(support, costs), support.argmax(axis=1).tolist(), words)
    sentences = np.cumsum(np.equal([0, *costs], 0))  # A sentence that reaches a turn has a speaker throughout.
    is_near = np.isin(sentences, sentences[support.any(axis=1)])
    return [speech.people[owner] if near else None for owner, near in zip(owners, is_near, strict=True)]


def speakers_during(spans: Sequence[Span], turns: Sequence[Turn]) -> list[str | None]:
    """For each span the name or label of whoever speaks most of it, or else nearest to it; None if nobody is near."""
    speech = Speech.of((turn.start, turn.end, label_of(turn)) for turn in turns)
    if not len(speech.starts):
        return [None] * len(spans)
    return [speech.people[own.argmax()] if own.any() else None for own in _support(spans, speech)]


def _support(spans: Sequence[Span], speech: Speech) -> Times:
    """Return the seconds that each person speaks of each span. In a pause, the nearest turn counts for a little."""
    starts, ends = as_arrays(spans)
    ends = np.maximum(ends, starts + _LEAST_SECONDS)
    rows, turns = overlapping_pairs((starts, ends), (speech.starts, speech.ends))
    shared = np.minimum(ends[rows], speech.ends[turns]) - np.maximum(starts[rows], speech.starts[turns])
    shared *= np.maximum(_LEAST_WEIGHT / (ends - starts), 1)[rows]
    # A word under two voices stays with the longer turn: the other is more likely a listener's "mm".
    shared += 1e-9 * (speech.ends - speech.starts)[turns]
    support = np.zeros((len(starts), len(speech.people)))
    np.add.at(support, (rows, speech.owners[turns]), shared)
    nearest = _nearest(starts, ends, speech)
    in_a_pause = ~support.any(axis=1) & (nearest != _NOBODY)
    support[in_a_pause, nearest[in_a_pause]] = _LEAST_WEIGHT
    return support


def _nearest(starts: Times, ends: Times, speech: Speech) -> Indices:
    """The owner of the nearest turn, for spans in which nobody speaks."""
    by_end, by_start = np.argsort(speech.ends), np.argsort(speech.starts)
    earlier = by_end[np.maximum(np.searchsorted(speech.ends[by_end], starts, "right") - 1, 0)]
    later = by_start[np.minimum(np.searchsorted(speech.starts[by_start], ends), len(by_start) - 1)]
    gaps = [np.maximum(starts - speech.ends[turn], speech.starts[turn] - ends) for turn in (earlier, later)]
    return np.where(np.minimum(*gaps) <= REACH, speech.owners[np.where(gaps[0] <= gaps[1], earlier, later)], _NOBODY)


def _change_costs(words: Sequence[Cue]) -> list[float]:
    """Return the cost of a change after each word but the last."""
    ends = [ends_sentence(word.text) for word in words]
    costs = []
    for index, (word, following) in enumerate(pairwise(words)):
        is_punctuated = any(ends[max(index - _NEAR_WORDS, 0) : index + _NEAR_WORDS])
        if ends[index] or not is_punctuated or following.start - word.end >= _CLEAR_PAUSE:
            costs.append(0.0)
        else:
            costs.append(_AFTER_A_CLAUSE if ends_clause(word.text) else _INSIDE_A_CLAUSE)
    return costs


def _best_path(support: Times, costs: Sequence[float]) -> list[int]:
    """Return the speakers that have the most support, less the cost of their changes, by the Viterbi algorithm."""
    totals = support.copy()
    for index, cost in enumerate(costs):
        totals[index + 1] += np.maximum(totals[index] - totals[index].max(), -cost)
    path = [int(totals[-1].argmax())]
    for before, cost in zip(totals[-2::-1], reversed(costs), strict=True):
        path.append(path[-1] if before[path[-1]] >= before.max() - cost else int(before.argmax()))
    return path[::-1]


def _with_answers(path: list[int], by_time: list[int], words: Sequence[Cue]) -> list[int]:
    """Give back a short answer that the path has left out, since recognisers often run it into the next sentence."""
    path, first = list(path), 0
    for speaker, run in groupby(by_time):
        stop = first + len(list(run))
        if first and ends_question(words[first - 1].text) and speaker not in path[first - 1 : stop + 1]:
            path[first:stop] = by_time[first:stop]
        first = stop
    return path
