"""Speakers on transcripts."""

import json

import pytest
import srt
import webvtt

from tests.support.audio import REFERENCE_FILE
from tests.support.processes import cli, refused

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


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [("a.json", "{", "not valid JSON"), ("a.json", "{}", "each segment"), ("a.srt", "1\n0 --> x\nhi", "line 2")],
)
def test_a_bad_transcript_is_refused(name, text, cause, tmp_path):
    (tmp_path / name).write_text(text)
    assert cause in refused("attach", tmp_path / name, REFERENCE_FILE)
