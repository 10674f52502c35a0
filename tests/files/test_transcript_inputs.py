"""One exchange, as each recogniser and each subtitle editor saves it."""

import json
import math
import warnings
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lcm_stream import LcmStreamError, LcmStreamWarning, Turn
from lcm_stream.files.transcripts.attach import attach_speakers
from lcm_stream.files.transcripts.reading import read_transcript
from lcm_stream.files.transcripts.recognisers import parse_result
from lcm_stream.files.transcripts.subtitles import parse_subtitles
from lcm_stream.files.transcripts.writing import WRITERS, format_json, format_text

TURNS = [Turn(1, 3, "Ann"), Turn(4, 6, "Bo")]
RIGHT = "Ann: Is the kettle on?\n\nBo: Yes, it's boiling.\n"
TEXT = " Is the kettle on? Yes, it's boiling."
PHRASES = [(1.0, 3.0, " Is the kettle on?"), (4.0, 6.0, " Yes, it's boiling.")]
WORDS = [(1.0, 1.5, " Is"), (1.5, 2.0, " the"), (2.0, 2.5, " kettle"), (2.5, 3.0, " on?")]
WORDS += [(4.0, 4.5, " Yes,"), (4.5, 5.0, " it's"), (5.0, 6.0, " boiling.")]
TOKENS = [*WORDS[:2], (2.0, 2.2, " kett"), (2.2, 2.5, "le"), (2.5, 3.0, " on"), (3.9, 4.0, "?"), *WORDS[4:]]


def whisper(entries, key="text", spell=str):
    return [{"start": start, "end": end, key: spell(text)} for start, end, text in entries]


def chunks(entries, spell=str):
    return [{"timestamp": [start, end], "text": spell(text)} for start, end, text in entries]


def cpp(entries):
    return [
        {
            "timestamps": {
                "from": f"00:00:{start:06.3f}".replace(".", ","),
                "to": f"00:00:{end:06.3f}".replace(".", ","),
            },
            "offsets": {"from": round(start * 1000), "to": round(end * 1000)},
            "text": text,
        }
        for start, end, text in entries
    ]


def bare(word):
    return word.strip(" ?,.")


WHOLE = {"start": 1.0, "end": 6.0, "text": TEXT}
ALIGNED = [word | {"speaker": "SPEAKER_07"} for word in whisper(WORDS, "word", str.strip)]
LAYOUTS = {
    "openai-whisper": {"text": TEXT, "segments": whisper(PHRASES)},
    "openai-whisper, words": {"segments": [WHOLE | {"tokens": [1, 2], "words": whisper(WORDS, "word")}]},
    "faster-whisper, dataclasses": [phrase | {"words": None} for phrase in whisper(PHRASES)],
    "faster-whisper, _asdict": [WHOLE | {"words": [[*word, 0.9] for word in WORDS]}],
    "faster-whisper, tuples": [[1, 0, 1.0, 6.0, TEXT, [1], 0.0, -0.2, 1.1, 0.01, [[*word, 0.9] for word in WORDS]]],
    "WhisperX": {"segments": [WHOLE | {"words": ALIGNED, "speaker": "SPEAKER_07"}], "word_segments": ALIGNED},
    "WhisperX, NaN": {"segments": [WHOLE | {"start": math.nan, "end": math.nan, "words": ALIGNED}]},
    "API, both": {"text": TEXT, "segments": [WHOLE], "words": whisper(WORDS, "word", bare)},
    "API, words": {"text": TEXT, "segments": None, "words": whisper(WORDS, "word", bare)},
    "API, diarized": {"segments": [phrase | {"id": "seg_0", "speaker": "SPEAKER_07"} for phrase in whisper(PHRASES)]},
    "a list of words": whisper(WORDS, "word", str.strip),
    "a null end": {"segments": whisper([PHRASES[0], (4.0, None, PHRASES[1][2])])},
    "pipeline": {"text": TEXT, "chunks": chunks([PHRASES[0], (4.0, None, PHRASES[1][2])])},
    "pipeline, words": {"text": TEXT, "chunks": chunks([*WORDS[:-1], (5.0, None, WORDS[-1][2])])},
    "pipeline, CTC": [{"text": TEXT, "chunks": chunks(WORDS, lambda word: bare(word).upper())}],
    "insanely-fast": {"speakers": [c | {"speaker": "SPEAKER_07"} for c in chunks(PHRASES)], "chunks": chunks(PHRASES)},
    "whisper.cpp": {"transcription": cpp(PHRASES)},
    "whisper.cpp -ml 1": {"transcription": cpp([(0, 1, ""), *TOKENS])},
    "whisper.cpp -ojf": {
        "transcription": [
            cpp([(1, 6, TEXT)])[0] | {"tokens": [*cpp([(0, 0, "[_BEG_]"), *TOKENS]), {"text": "[_TT_9]"}]}
        ]
    },
}


def read(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return attach_speakers(read_transcript(path), TURNS)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_recognisers_json_is_read_and_so_is_what_we_make_of_it(layout, tmp_path):
    with warnings.catch_warnings(action="error"):
        transcript = read(tmp_path / "a.json", json.dumps(LAYOUTS[layout]))
    assert [(cue.start, cue.speaker) for cue in transcript.cues] == [(1, "Ann"), (4, "Bo")]
    assert format_text(transcript) == RIGHT
    assert "SPEAKER_07" not in (written := format_json(transcript))
    assert format_text(read(tmp_path / "b.json", written)) == RIGHT


def test_the_sources_own_lists_are_kept_with_speakers(tmp_path):
    written = json.loads(format_json(read(tmp_path / "a.json", json.dumps(LAYOUTS["pipeline"]))))
    assert written["chunks"][1] == {"timestamp": [4.0, None], "text": PHRASES[1][2], "speaker": "Bo"}
    written = json.loads(format_json(read(tmp_path / "a.json", json.dumps(LAYOUTS["WhisperX"]))))
    assert [word["speaker"] for word in written["word_segments"]] == ["Ann"] * 4 + ["Bo"] * 3


def test_letters_that_whisper_cpp_parts_between_tokens_are_joined(tmp_path):
    tokens = cpp([(1, 2, "你"), (2, 3, "好"), (4, 5, "HEAD"), (5, 5.5, "TAIL"), (5.5, 6, "谢")])
    content = {"systeminfo": "", "transcription": [cpp([(1, 6, "你好谢谢")])[0] | {"tokens": tokens}]}
    data = json.dumps(content, ensure_ascii=False).encode()
    transcript = read(tmp_path / "a.json", data.replace(b"HEAD", "谢".encode()[:2]).replace(b"TAIL", "谢".encode()[2:]))
    assert format_text(transcript) == "Ann: 你好\n\nBo: 谢谢\n"
    assert json.loads(format_json(transcript).encode())["segments"][1]["words"][1]["word"] == "谢"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.tsv", "start\tend\ttext\n1000\t3000\tIs the kettle on?\n4000\t6000\tYes, it's boiling.\n"),
        ("a.csv", 'start,end,text\n1000,3000," Is the kettle on?"\n4000,6000," Yes, it\'s boiling."\n'),
        ("a.csv", "Start;End;Text\n1,0;3;Is the kettle on?\n4;6;Yes, it's boiling.\n"),
        ("a.csv", 'text,end,start\n"Is the\nkettle on?",3000.0,1e3\n"Yes, it\'s boiling.",6000.0,4000.0\n'),
        ("a.jsonl", "".join(json.dumps(phrase) + "\n" for phrase in whisper(PHRASES))),
    ],
)
def test_tables_and_json_lines(name, text, tmp_path):
    assert format_text(read(tmp_path / name, text)) == RIGHT


FIRST, SECOND = "00:00:01,000 --> 00:00:03,000", "00:00:04,000 --> 00:00:06,000"


@pytest.mark.parametrize(
    "words",
    ["one\n\ntwo", "It is\n42", "42", "a <b and c> d {x} <laughs> R&amp;D", "go --> there", "from\n9:00 - 10:00", ""],
)
def test_srt_gives_every_word(words):
    cues = parse_subtitles(f"1\n{FIRST}\n{words}\n\n2\n{SECOND}\n{words}\n", "a.srt")
    assert [cue.text for cue in cues] == [words, words]


@pytest.mark.parametrize(
    "between",
    [
        f"2\n{SECOND}",
        f"\n{SECOND}",
        f"\n\n2\n\n{SECOND}\n",
        f"\n2\n{SECOND} X1:10 X2:20",
        "\n2\n0:00:04.0-->00:00:06:000",
        *(f"\n2\n{SECOND.replace('-->', arrow)}" for arrow in ("->", "\N{EM DASH}>", "→", "- ->", "--&gt;")),
    ],
)
def test_srt_as_people_edit_it(between):
    cues = parse_subtitles(f"1\n{FIRST}\n{{\\an8}}<font color=red>one</font>\n{between}\ntwo\n", "a.srt")
    assert [(cue.start, cue.end, cue.text) for cue in cues] == [(1, 3, "one"), (4, 6, "two")]


def test_webvtt_keeps_speech_and_drops_the_rest():
    body = f"intro\n{FIRST}\n<v Old>NOTE this &lt;3 R&notes\n\nmore\n\nNOTE not\nspeech\n\nreply\n{SECOND}\nNOTE it\n"
    cues = parse_subtitles(f"WEBVTT\nKind: captions\n\nSTYLE\n::cue {{}}\n\n{body}", "a.vtt")
    assert [cue.text for cue in cues] == ["NOTE this <3 R&notes\n\nmore", "NOTE it"]


def test_what_has_no_time_is_mentioned(tmp_path):
    with pytest.warns(LcmStreamWarning, match="holds no text"):
        read(tmp_path / "a.srt", "")
    with pytest.warns(LcmStreamWarning, match="before the first cue"):
        parse_subtitles(f"A title\n\n1\n{FIRST}\none\n", "a.srt")
    with pytest.warns(LcmStreamWarning, match="1 of the 2 segments .* no times"):
        assert "kettle on? Hm" in format_text(
            read(tmp_path / "a.json", json.dumps([*whisper(PHRASES[:1]), {"text": "Hm"}]))
        )


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.json", "{", "not valid JSON"),
        ("a.json", "{}", "no transcript"),
        ("a.json", '{"text": "Hello"}', "verbose_json"),
        ("a.json", '[{"text": "Hello"}]', "no times"),
        ("a.json", '[{"start": 0, "end": 1}]', "segment 1: the text is missing"),
        ("a.json", '[{"text": "a", "words": [{"word": "a", "end": "x"}]}]', "segment 1, word 1: the end"),
        ("a.srt", "1\n0 --> x\nhi", "line 2"),
        ("a.srt", f"1\n{FIRST}\nhi\n\n2\n00:00:04,000 00:00:06,000\nlost", "line 6"),
        ("a.srt", f"1\n{FIRST}\nhi\n2\n00:00:04,000 --> 00:00:0x\nlost", "line 5"),
        ("a.txt", "Hello", "with times"),
    ],
)
def test_a_bad_transcript_is_refused(name, text, cause, tmp_path):
    with pytest.raises(LcmStreamError, match=cause):
        read(tmp_path / name, text)


def places(content):
    for key in content if isinstance(content, dict) else range(len(content)) if isinstance(content, list) else ():
        yield content, key
        yield from places(content[key])


@settings(max_examples=500)
@given(
    st.sampled_from(list(LAYOUTS)),
    st.integers(0, 999),
    st.sampled_from(
        [None, True, -5, 0, 1e99, 10**400, math.inf, math.nan, "", "x", "1:02", "\ud83d", [], [1], {}, [{}]]
    ),
)
def test_any_value_anywhere_is_read_or_refused(layout, place, value):
    content = json.loads(json.dumps(LAYOUTS[layout]))
    holder, key = (found := list(places(content)))[place % len(found)]
    holder[key] = value
    with suppress(LcmStreamError), warnings.catch_warnings(action="ignore"):
        transcript = attach_speakers(parse_result(content, "a.json"), TURNS)
        assert all(0 <= cue.start <= cue.end < math.inf for cue in transcript.cues)
        assert all(write(transcript) or not transcript.cues[1:] for write in WRITERS.values())
