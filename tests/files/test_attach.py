"""Speakers on transcripts."""

import json
import re
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
import srt
import webvtt
from hypothesis import given, settings
from hypothesis import strategies as st

from lcm_stream import Turn
from lcm_stream.files.transcripts.attach import attach_speakers
from lcm_stream.files.transcripts.speakers import speakers_during, speakers_of
from lcm_stream.files.transcripts.transcript import Cue, Transcript
from lcm_stream.files.transcripts.writing import format_text
from tests.support.audio import REFERENCE_FILE
from tests.support.processes import cli

WORDS = [("Good", 4.0, 4.5), ("morning", 4.5, 6.0), ("I", 6.8, 7.0), ("measured", 7.0, 8.0)]
SEGMENT = {"id": 0, "start": 4.0, "end": 8.0, "text": " Good morning. I measured"}
SUBTITLES = "1\r\n00:00:01,000 --> 00:00:07,000\r\n<i>Good</i> morning\r\nto both\r\n\r\n"
SUBTITLES += "2\r\n00:00:07,000 --> 00:00:09,000\r\n1 < 2 & so\r\n"


@pytest.mark.parametrize("beside", [False, True])
def test_whisper_is_split_by_word(beside, tmp_path):
    words = {"words": [{"word": word, "start": start, "end": end, "probability": 0.9} for word, start, end in WORDS]}
    content = (
        {"language": "en", "segments": [SEGMENT], **words}
        if beside
        else {"language": "en", "segments": [SEGMENT | words]}
    )
    (tmp_path / "a.json").write_text(json.dumps(content))
    result = json.loads(cli("attach", tmp_path / "a.json", REFERENCE_FILE).stdout)
    assert [(part["speaker"], part["text"].strip(), part["start"]) for part in result["segments"]] == [
        ("slt", "Good morning.", 4.0),
        ("rms", "I measured", 6.8),
    ]
    assert (result["language"], result["segments"][1]["words"][0]["probability"]) == ("en", 0.9)


def test_subtitles_go_to_whoever_speaks_most_of_them(tmp_path, talk_file):
    (tmp_path / "a.srt").write_bytes(SUBTITLES.encode("utf-16"))
    assert (
        next(srt.parse(cli("attach", tmp_path / "a.srt", REFERENCE_FILE).stdout)).content
        == "slt: Good morning\nto both"
    )
    cli("attach", tmp_path / "a.srt", talk_file, "--out", tmp_path / "a.vtt")
    assert [(cue.voice, cue.text) for cue in webvtt.read(tmp_path / "a.vtt")] == [
        ("S1", "Good morning\nto both"),
        ("S2", "1 &lt; 2 &amp; so"),
    ]


def test_webvtt_word_times_are_used_and_far_cues_stay_unlabelled(tmp_path):
    cues = "00:04.000 --> 00:08.000 align:start\nGood<00:06.800><c> I</c> did\n\n09:00.000 --> 09:01.000\nlate\n"
    (tmp_path / "a.vtt").write_text(f"WEBVTT\n\nNOTE made up\n\nfirst\n{cues}")
    result = cli("attach", tmp_path / "a.vtt", REFERENCE_FILE)
    assert [(cue.voice, cue.text) for cue in webvtt.from_string(result.stdout)] == [
        ("slt", "Good"),
        ("rms", "I did"),
        (None, "late"),
    ]
    assert "1 of 3 cues have no speaker" in result.stderr


TWO = [Turn(0.5, 2.5, "S1"), Turn(3.0, 5.0, "S2")]


def attached(text, words, turns=TWO):
    return attach_speakers(Transcript([Cue(0.5, 5.0, text, words)]), turns).cues


def spoken(words, start, untimed=""):
    """Words that fill two seconds."""
    step = 2 / len(words)
    return [
        Cue(0, 0, word, timed=False) if word[0] in untimed else Cue(start + i * step, start + (i + 1) * step, word)
        for i, word in enumerate(words)
    ]


@pytest.mark.parametrize(
    ("first", "second", "first_words", "second_words"),
    [
        ("Bien.", " ¿Y tú?", "Bien", "Y tú"),
        ("Bien.", " ¿Y tú?", "Bien .", "¿ Y tú ?"),
        ("Vraiment ?", " « Oui »", "vraiment", "oui"),
        ("Er sagte „nein“.", " „Doch“", "ER SAGTE NEIN", "DOCH"),
        ("Is it?", ' - "$5," I said', "Is it", "5 I said"),
        ("そうですか。", "「はい」", "そう です か", "はい"),
        ("It was twenty.", " Twenty it was", "It was 20", "Twenty it was"),
        ("Well, um, you know, it is a thing.", " A thing", "Well it is a thing", "a thing"),
    ],
)
def test_marks_stay_with_their_words(first, second, first_words, second_words):
    cues = attached(first + second, spoken(first_words.split(), 0.5) + spoken(second_words.split(), 3.0))
    assert [(cue.speaker, cue.text) for cue in cues] == [("S1", first), ("S2", second)]


def test_a_word_is_not_split_between_its_tokens():
    tokens = [Cue(0.5, 1, " Yes"), Cue(2.4, 2.5, " un"), Cue(3, 4, "likely"), Cue(4, 4.5, " isn"), Cue(4.5, 5, "'t")]
    assert [cue.text for cue in attached(" Yes unlikely isn't", tokens)] == [" Yes", " unlikely isn't"]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("Which year?", " 1999, I believe."),
        ("It was in 1999.", " Was it really?"),
        ("It was in 1999.", " 2000, I believe."),
        ("1999 it was", " or was it 2000"),
        ("How many?", " 42."),
        ("何年ですか", "1999年の夏です"),
    ],
)
def test_words_with_no_times_go_to_their_speaker(first, second):
    split = str.split if " " in second else list
    cues = attached(first + second, spoken(split(first), 0.5, "0123456789") + spoken(split(second), 3.0, "0123456789"))
    assert [(cue.speaker, cue.text) for cue in cues] == [("S1", first), ("S2", second)]
    assert cues[0].start < cues[0].end <= cues[1].start < cues[1].end
    assert all(word.start < word.end and word.speaker == cue.speaker for cue in cues for word in cue.words)


def test_a_listeners_sound_takes_no_words_from_the_speaker():
    cues = attached("a b c d", spoken(list("abcd"), 1), [Turn(0, 5, "Zoe"), Turn(1.4, 2.1, "Al")])
    assert [cue.speaker for cue in cues] == ["Zoe"]


def said_by(text, *changes):
    """Each word takes 0.3 s, and the turns of A and B change at these times."""
    words = [Cue(0.3 * n, 0.3 * (n + 1), word) for n, word in enumerate(re.findall(r" ?-?[^ -]+", text))]
    turns = [Turn(start, end, "AB"[n % 2]) for n, (start, end) in enumerate(pairwise([0, *changes, 20]))]
    return [f"{cue.speaker}:{cue.text}" for cue in attached(text, words, turns)]


@pytest.mark.parametrize("change", [0.7, 1.2, 1.8])
def test_a_change_moves_to_the_end_of_a_sentence(change):
    assert said_by("How old are you? A 25-year-old man.", change) == ["A:How old are you?", "B: A 25-year-old man."]


def test_a_change_far_from_any_end_stays_and_a_flicker_goes():
    text = "We went down to the old mill and then we saw the river there."
    assert said_by(text, 2.1) == ["A:We went down to the old mill", "B: and then we saw the river there."]
    assert said_by(text, 2.1, 2.4) == [f"A:{text}"]


@pytest.mark.parametrize(
    ("question", "answer"), [("pain?", "No."), ("pain?", "No,"), ("pain?", "no"), ("pain.", "No.")]
)
def test_a_one_word_answer_stays_its_speakers(question, answer):
    expected = [f"A:Any {question}", f"B: {answer}", "A: and any fever?"]
    assert said_by(f"Any {question} {answer} and any fever?", 0.65, 0.9) == expected


def test_each_channels_words_go_to_its_people_and_its_sentences_stay_whole():
    cues = [Cue(0, 2, "We went", channel=1), Cue(1, 1.5, "Mm.", channel=2), Cue(2, 4, "home.", channel=1)]
    turns = [Turn(0, 4, "A", channel=1), Turn(1.1, 1.4, "B", channel=2)]
    assert format_text(attach_speakers(Transcript(cues), turns)) == "A: We went home.\n\nB: Mm.\n"


times = st.integers(0, 80).map(lambda quarters: quarters / 4)
spans = st.tuples(times, times).map(sorted)
turn_lists = st.lists(st.builds(lambda span, who: Turn(*span, who), spans, st.sampled_from("xyz")), max_size=8)
odd_text = st.text("aB1 .?¿«»'日İß\u0301\n", max_size=6)


@settings(max_examples=300)
@given(st.lists(st.tuples(spans, odd_text, odd_text, st.booleans(), st.booleans()), max_size=8), turn_lists)
def test_no_letter_and_no_word_is_lost_or_changed(entries, turns):
    text = "".join(written for _, written, *_ in entries)
    words = [Cue(*span, written if same else other, timed=timed) for span, written, other, same, timed in entries]
    cues = attached(text, words, turns)
    assert "".join(cue.text for cue in cues) == text
    assert [word.text for cue in cues for word in cue.words] == [word.text for word in words]
    assert all(0 <= each.start <= each.end for cue in cues for each in (cue, *cue.words))


@given(st.lists(spans.filter(lambda span: span[0] < span[1]), max_size=5), turn_lists)
def test_a_span_goes_to_whoever_plain_counting_finds(spans, turns):
    turns = [turn for turn in turns if turn.start < turn.end]
    for (start, end), found in zip(spans, speakers_during(spans, turns), strict=True):
        instants = np.arange(start + 1 / 8, end, 1 / 4)
        heard = Counter(who for time in instants for who in {t.speaker for t in turns if t.start < time < t.end})
        gaps = sorted((max(turn.start - end, start - turn.end), turn.speaker) for turn in turns)
        if heard:
            assert heard[found] == max(heard.values())
        else:
            assert found in ([who for gap, who in gaps if gap == gaps[0][0] <= 2] or [None])


def test_a_word_that_is_stretched_over_missed_speech_stays_in_its_sentence():
    times = [("Is", 1, 1.3), ("it", 1.3, 1.6), ("sharp", 1.6, 2), ("or", 2, 10), ("dull?", 10, 10.5)]
    turns = [Turn(1, 2.5, "doctor"), Turn(4, 9, "patient"), Turn(10, 11, "doctor")]
    assert speakers_of([Cue(start, end, word) for word, start, end in times], turns) == ["doctor"] * 5
