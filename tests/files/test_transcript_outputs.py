"""Transcripts are written so that each format's usual parser gives back the words that went in."""

import html
import re

import pytest
import srt
import webvtt
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from lcm_stream.files.transcripts.transcript import Cue, Transcript
from lcm_stream.files.transcripts.writing import WRITERS, format_markdown, format_srt, format_text, format_vtt
from tests.support.audio import REFERENCE_FILE
from tests.support.processes import cli, refused

marked_text = st.text("ab <>&;#*_`[]()\\~$!{}-", min_size=1).map(str.strip).filter(bool)


def said(*lines):
    return Transcript([Cue(index, index + 1, text, speaker=who) for index, (who, text) in enumerate(lines)])


def test_a_paragraph_for_each_speakers_stretch():
    talk = said(
        ("Ann", " Good\nmorning."), ("Bo", " "), ("Ann", " Ready?"), ("李", "好。"), ("李", "走吧"), (None, "Hm")
    )
    assert format_text(talk) == "Ann: Good morning. Ready?\n\n李: 好。走吧\n\nUnknown speaker: Hm\n"
    assert format_markdown(talk).startswith("**Ann:** Good morning. Ready?\n\n**李:** ")


def test_a_long_speech_is_parted_between_sentences():
    parts = format_text(said(*[("Ann", "And so we went on"), ("Ann", "for a long time.")] * 60)).split("\n\n")
    assert len(parts) == 3
    assert all(part.startswith("Ann: And") and part.strip().endswith("time.") for part in parts)


@given(marked_text, marked_text)
def test_markdown_shows_names_and_words_as_they_are(name, words):
    page = MarkdownIt().enable("strikethrough").render(format_markdown(said((name, words))))
    shown = re.fullmatch("<p><strong>([^<]*):</strong> ([^<]*)</p>\n", page)
    assert [html.unescape(part) for part in shown.groups()] == [" ".join(name.split()), words]


@given(marked_text)
def test_webvtt_shows_the_words_as_they_are(words):
    (cue,) = webvtt.from_string(format_vtt(said(("Ann", words))))
    assert html.unescape(cue.text) == words


@pytest.mark.parametrize("words", ["if x < 3 and y > 2 then {stop}", "<laughs> <ann@example.org> R&D", "C:\\a  --> b"])
def test_srt_keeps_the_users_own_brackets(words):
    assert [cue.content for cue in srt.parse(format_srt(said(("Ann", words))))] == [f"Ann: {words}"]


def test_words_cannot_style_srt_or_add_a_cue():
    words = "{\\an8}<b>hi</b> <font color=red>\n\n9\n00:00:05,000 --> 00:00:06,000\nmore"
    (cue,) = srt.parse(format_srt(said(("Ann", words))))
    assert not set("<{}") & set(cue.content)
    assert cue.content.endswith("00:00:05,000 --> 00:00:06,000\nmore")


@pytest.mark.parametrize("suffix", WRITERS)
def test_escape_codes_reach_no_output(suffix):
    assert "\x1b" not in WRITERS[suffix](said(("\x1b[31mAnn", "\x1b]0;hello\x07")))


def test_every_subtitle_has_words_and_a_length():
    talk = Transcript([Cue(1, 1, "One"), Cue(1.2, 1.2, "Two"), Cue(2, 3, " ")])
    assert [(cue.start, cue.end) for cue in webvtt.from_string(format_vtt(talk))] == [
        ("00:00:01.000", "00:00:01.200"),
        ("00:00:01.200", "00:00:01.700"),
    ]


def test_the_command_writes_paragraphs_and_checks_the_ending_first(tmp_path):
    cues = "00:01.000 --> 00:02.000\nGood\n\n00:02.000 --> 00:03.000\nmorning\n\n00:07.000 --> 00:08.000\nHello\n"
    (tmp_path / "a.vtt").write_text(f"WEBVTT\n\n{cues}")
    cli("attach", tmp_path / "a.vtt", REFERENCE_FILE, "--out", tmp_path / "a.txt")
    assert (tmp_path / "a.txt").read_text() == "slt: Good morning\n\nrms: Hello\n"
    assert ".txt, .md" in refused("attach", tmp_path / "a.vtt", tmp_path / "none.wav", "--out", tmp_path / "a.doc")
