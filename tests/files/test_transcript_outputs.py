"""Transcripts are written so that each format's usual parser gives back the words that went in."""

import html
import io
import re
from dataclasses import replace

import docx
import pytest
import srt
import webvtt
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from lcm_stream import Turn
from lcm_stream.files.labels.readers import read_labels
from lcm_stream.files.transcripts.transcript import Cue, Layout, Transcript
from lcm_stream.files.transcripts.writing import WRITERS, format_markdown, format_srt, format_text, format_vtt
from tests.support.audio import REFERENCE_FILE
from tests.support.processes import cli, refused

marked_text = st.text("ab <>&;#*_`[]()\\~$!{}-", min_size=1).map(str.strip).filter(bool)


def said(*lines):
    return Transcript([Cue(index, index + 1, text, speaker=who) for index, (who, text) in enumerate(lines)])


def in_document(content):
    return [paragraph.text for paragraph in docx.Document(io.BytesIO(content)).paragraphs]


def test_a_title_a_date_and_times():
    cues = [Cue(5.9, 7, "Hello.", speaker="Ann"), Cue(3725, 3726, "سلام \ufffe<w:p>", speaker="Bo")]
    talk = Transcript(cues, layout=Layout("Budget", "3 May", timestamps=True))
    assert format_text(talk).startswith("Budget\n3 May\n\n[00:00:05] Ann: Hello.\n\n[01:02:05] Bo: ")
    assert format_markdown(talk).startswith("# Budget\n\n3 May\n\n[00:00:05] **Ann:** Hello.\n")
    content = WRITERS[".docx"](talk)
    assert in_document(content) == ["Budget", "3 May", "[00:00:05] Ann: Hello.", "[01:02:05] Bo: سلام \ufffd<w:p>"]
    assert [bool(each.runs[-1].font.rtl) for each in docx.Document(io.BytesIO(content)).paragraphs[2:]] == [False, True]


@settings(max_examples=300)
@given(marked_text, st.text("1.) #->+a*", min_size=1, max_size=5).map(str.strip).filter(bool))
def test_markdown_shows_the_title_and_the_date_as_they_are(title, date):
    page = MarkdownIt().render(format_markdown(Transcript([], layout=Layout(title, date))))
    shown = re.fullmatch("<h1>([^<]*)</h1>\n<p>([^<]*)</p>\n", page)
    assert [html.unescape(part) for part in shown.groups()] == [" ".join(text.split()) for text in (title, date)]


def test_convert_takes_a_transcript_to_a_document_or_to_labels(tmp_path):
    (source := tmp_path / "talk.json").write_text(
        WRITERS[".json"](said(("Ann", "One."), ("Ann", "Two."), ("Bo", "No.")))
    )
    cli("convert", source, tmp_path / "talk.docx", "--title", "Plans", "--timestamps")
    assert in_document((tmp_path / "talk.docx").read_bytes()) == [
        "Plans",
        "[00:00:00] Ann: One. Two.",
        "[00:00:02] Bo: No.",
    ]
    cli("convert", source, tmp_path / "talk.rttm")
    assert read_labels(tmp_path / "talk.rttm").turns == [Turn(0, 2, "Ann"), Turn(2, 3, "Bo")]
    assert "has no words" in refused("convert", tmp_path / "talk.rttm", tmp_path / "talk.md")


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
    talk = replace(said(("\x1b[31mAnn", "\x1b]0;hello\x07")), layout=Layout("\x1b[2J", "\x1b[2J"))
    written = WRITERS[suffix](talk)
    assert "\x1b" not in (written if isinstance(written, str) else "".join(in_document(written)))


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
