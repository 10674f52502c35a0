"""Speakers on words as they stream."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lcm_stream import End, Final, LcmStreamError, Provisional, Speaker, Turn, Word, WordLabeller

AT = {"stream": "talk", "seq": 1, "heard": 0}
EVENTS = [
    Provisional(**AT, start=0, end=2, turns=(Turn(0, 2, "S2"),)),
    Final(**AT, start=0, end=2, turns=(Turn(0, 2, "S1"),)),
    Final(**AT, start=2, end=5, turns=(Turn(2, 4, "S1"), Turn(3, 5, "S2"))),
    End(**AT),
]
WORDS = [Word(0.5, 1, "one"), Word(3.2, 3.6, "two"), Word(4.2, 4.8, "three"), Word(20, 21, "far")]


@given(st.permutations([True] * 4 + [False] * 4))
def test_words_and_events_can_come_in_any_order(order):
    labeller, words, events, given_back = WordLabeller(), iter(WORDS), iter(EVENTS), []
    for is_word in order:
        given_back += labeller.add_words([next(words)]) if is_word else labeller.add_events([next(events)])
    assert [(w.text, w.speaker) for w in given_back] == [("one", "S1"), ("two", "S1"), ("three", "S2"), ("far", None)]


def test_provisional_labels_come_sooner_and_flush_waits_for_none():
    patient, hasty = WordLabeller(), WordLabeller("provisional")
    for labeller in (patient, hasty):
        labeller.add_events(EVENTS[:1])
    assert patient.add_words(WORDS[:1]) == []
    assert hasty.add_words(WORDS[:2]) == patient.flush() == [Word(0.5, 1, "one", "S2")]


def test_names_and_merges_are_followed():
    labeller = WordLabeller()
    merged = Speaker(**AT, speaker="S2", change="merged", same_as="S1")
    labeller.add_events([*EVENTS[:3], Speaker(**AT, speaker="S1", change="named", name="Ann"), merged])
    assert labeller.add_words(WORDS[2:3]) == [Word(4.2, 4.8, "three", "S1", "Ann")]


@pytest.mark.parametrize("word", [Word(2, 1, "a"), Word(math.nan, 1, "a"), Word(None, 1, "a"), (0, 1, "a")])
def test_a_bad_word_is_refused_with_its_whole_batch(word):
    with pytest.raises(LcmStreamError):
        (labeller := WordLabeller()).add_words([WORDS[0], word])
    assert labeller.flush() == []
