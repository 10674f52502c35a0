"""The scorers against pyannote.metrics and plain counting."""

import json
import shutil
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyannote.core import Segment, Timeline
from pyannote.metrics.diarization import DiarizationErrorRate

from lcm_stream import LcmStreamError, LcmStreamWarning, Turn, to_annotation
from lcm_stream.files.labels.scores import score_files
from lcm_stream.files.labels.trials import read_scored_trials, read_trials
from lcm_stream.scoring.der import Errors, align, diarization_errors
from lcm_stream.scoring.detection import detection_errors
from tests.support.audio import REFERENCE_FILE
from tests.support.processes import cli, refused

spans = st.tuples(st.integers(0, 200), st.integers(1, 60)).map(lambda pair: (pair[0] / 8, sum(pair) / 8))
labellings = st.lists(st.builds(lambda span, who: Turn(*span, who), spans, st.sampled_from("abcd")), max_size=12)
uems = st.none() | st.lists(spans, min_size=1, max_size=3)
# Each speaker's turns lie on a grid of their own, so that they often abut and never overlap.
abutting = st.lists(st.tuples(st.integers(0, 8), st.sampled_from("abc")), max_size=16, unique=True).map(
    lambda slots: [Turn(slot * 2 + ord(who) / 8 - 12, slot * 2 + ord(who) / 8 - 10, who) for slot, who in slots]
)


def pyannote_errors(reference, output, uem, collar=0, skip_overlap=False):
    scored = Timeline([Segment(*span) for span in uem or [(0, 99)]]).support()
    found = DiarizationErrorRate(2 * collar, skip_overlap)(reference, output, uem=scored, detailed=True)
    return pytest.approx([found[key] for key in ("total", "missed detection", "false alarm", "confusion")])


@settings(max_examples=150)
@given(abutting, abutting, uems, st.sampled_from([0, 0.25]), st.booleans())
def test_der_agrees_with_pyannote(reference, output, uem, collar, skip_overlap):
    theirs = pyannote_errors(to_annotation(reference), to_annotation(output), uem, collar, skip_overlap)
    assert list(astuple(diarization_errors(reference, output, uem, collar, skip_overlap))) == theirs


@given(labellings, labellings, uems, st.booleans())
def test_a_speakers_own_overlap_counts_once(reference, output, uem, skip_overlap):
    merged = [to_annotation(turns).support(1e-3) for turns in (reference, output)]
    theirs = pyannote_errors(*merged, uem, skip_overlap=skip_overlap)
    assert list(astuple(diarization_errors(reference, output, uem, skip_overlap=skip_overlap))) == theirs


def test_an_alignment_says_who_speaks_in_each_piece():
    aligned = align([Turn(0, 2, "a"), Turn(1, 3, "b")], [Turn(0, 1, "x"), Turn(1, 3, "y")])
    assert (aligned.edges.tolist(), aligned.mapping) == ([0, 1, 2, 3], {"x": "a", "y": "b"})
    assert [aligned.truth["a"].tolist(), aligned.guess["y"].tolist()] == [[True, True, False], [False, True, True]]


def test_a_label_for_every_turn_is_scored_or_refused_at_the_limit():
    two, many = ([Turn(time, time + 1, f"S{time % people}") for time in range(20_000)] for people in (2, 20_000))
    assert diarization_errors(two, many) == Errors(speech=20_000, confusion=19_998)
    with pytest.raises(LcmStreamError, match="too many to match"):
        diarization_errors(many, many)
    with pytest.raises(LcmStreamError, match="too many turns or cues overlap"):
        diarization_errors(*[[Turn(0, 9, f"S{number}") for number in range(3000)]] * 2)


def rttm(path, **recordings):
    """Each recording has a letter a second for who speaks, or a dot for nobody."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = [
        f"SPEAKER {recording} 1 {time} 1 <NA> <NA> {who} <NA> <NA>\n"
        for recording, speakers in recordings.items()
        for time, who in enumerate(speakers)
        if who != "."
    ]
    path.write_text("".join(lines))
    return path


def confusions(*paths):
    return {name: errors.confusion for name, errors in score_files(*paths).items()}


def test_a_corpus_uem_is_found_by_id(tmp_path):
    (uem := tmp_path / "corpus.uem").write_text("other 1 0 9\ntalk 1 0 3\n")
    paths = rttm(tmp_path / "ref.rttm", talk="aabbb"), rttm(tmp_path / "hyp.rttm", talk="xxxxx")
    assert confusions(*paths, uem) == {"ref": 1}


@pytest.mark.parametrize(
    "outputs",
    [
        {"system-a": "ES1.Mix", "system-b": "ES2.Mix"},
        {"ES2.Mix": "ES1.Mix", "ES1.Mix": "ES2.Mix"},
        {"a": "ES1_Mix", "b": "ES2_Mix"},
        {"ES1.Mix": "waveform", "ES2.Mix": "waveform"},
        {"a": "ES1", "b": "ES2"},
    ],
    ids=["by id", "id before name", "another spelling", "by name where ids repeat", "id cut at its dot"],
)
def test_recordings_are_paired(outputs, tmp_path):
    reference = rttm(tmp_path / "all.rttm", **{"ES1.Mix": "aabb", "ES2.Mix": "aaaa"})
    for (name, recording), speakers in zip(outputs.items(), ["xxyy", "xxxy"], strict=True):
        rttm(tmp_path / "out" / f"{name}.rttm", **{recording: speakers})
    assert confusions(reference, tmp_path / "out") == {"ES1.Mix": 0, "ES2.Mix": 1}


def test_one_id_in_many_folders_goes_by_the_folder(tmp_path):
    for side, second in (("truth", "aaaa"), ("guess", "aabb")):
        rttm(tmp_path / side / "monday" / "audio.rttm", audio="aabb")
        rttm(tmp_path / side / "tuesday" / "audio.rttm", audio=second)
    assert confusions(tmp_path / "truth", tmp_path / "guess") == {"monday/audio": 0, "tuesday/audio": 2}


def test_two_single_files_are_paired_with_a_warning(tmp_path):
    with pytest.warns(LcmStreamWarning, match="about two and the reference about one"):
        assert confusions(rttm(tmp_path / "a.rttm", one="ab"), rttm(tmp_path / "b.rttm", two="xx")) == {"a": 1}


@pytest.mark.parametrize(
    ("speakers", "spans", "collar"),
    [("", None, 0), ("ab", "", 0), ("ab", "talk 1 5 9", 0), ("ab", "x 1 0 9\ny 1 0 9", 0), ("ab", None, 1)],
)
def test_nothing_gets_no_score(speakers, spans, collar, tmp_path):
    (uem := tmp_path / "spans.uem").write_text(spans or "")
    paths = rttm(tmp_path / "ref.rttm", talk=speakers), rttm(tmp_path / "hyp.rttm", talk="xx")
    with pytest.raises(LcmStreamError, match="nothing to score"):
        score_files(*paths, None if spans is None else uem, collar)


def test_a_silent_recording_has_no_rate_and_its_false_alarms_count(tmp_path):
    rttm(tmp_path / "truth" / "talk.rttm", talk="aabb"), rttm(tmp_path / "truth" / "music.rttm")
    result = cli("score", tmp_path / "truth", rttm(tmp_path / "all.rttm", talk="xxyy", music="x"))
    assert [line.split()[:2] for line in result.stdout.splitlines()[1:]] == [
        ["music", "-"],
        ["talk", "0.00"],
        ["all", "25.00"],
    ]
    assert "music has no speech" in result.stderr


def test_the_command_can_skip_overlap(tmp_path):
    reference, output = rttm(tmp_path / "ref.rttm", talk="aab"), rttm(tmp_path / "hyp.rttm", talk="xxy")
    reference.write_text(reference.read_text() + "SPEAKER talk 1 1 1 <NA> <NA> b <NA> <NA>\n")
    scores = [json.loads(cli("score", reference, output, "--json", *more).stdout) for more in ([], ["--skip-overlap"])]
    assert [each["der"] for each in scores] == [25, 0]


@pytest.mark.parametrize(
    "text",
    [
        "1 a/1.wav b,2.wav\n0 a/1.wav c.wav\n",
        "a/1.wav b,2.wav target\na/1.wav\tc.wav  NonTarget\n",
        'Voice,Recording,Truth\na/1.wav,"b,2.wav",TRUE\na/1.wav,c.wav,FALSE\n',
        "May\nNote;Label;Recording;Voice\nx;1;b,2.wav;a/1.wav\n;0;c.wav;a/1.wav\n",
        "a/1.wav b,2.wav 1\na/1.wav c.wav 0\n",
    ],
)
def test_trials_in_each_layout(text, tmp_path):
    (tmp_path / "trials").write_text(text)
    assert read_trials(tmp_path / "trials") == [("a/1.wav", "b,2.wav", "target"), ("a/1.wav", "c.wav", "nontarget")]


def test_a_voice_may_be_called_1_and_a_file_recording(tmp_path):
    (tmp_path / "trials").write_text("1 recording target\n0 b.wav\n")
    assert read_trials(tmp_path / "trials") == [("1", "recording", "target"), ("0", "b.wav", "")]


@pytest.mark.parametrize(
    "text",
    ["1 a b 1\n0 a c -0.5\n", "a b 1 target\na c nontarget -0,5\n", "score,label\n1,1\n-0.5,0\n", "1 1\n0 -0.5"],
)
def test_scored_trials_in_each_layout(text, tmp_path):
    (tmp_path / "scores").write_text(text)
    assert read_scored_trials(tmp_path / "scores") == ([1, -0.5], [True, False])


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "no trials"), ("1 0\n0 0\n", "either of the last two"), ("a b 2 target\nc\n", "line 2"), ("x target", "'x'")],
)
def test_bad_scored_trials_are_refused(text, cause, tmp_path):
    (tmp_path / "scores").write_text(text)
    with pytest.raises(LcmStreamError, match=cause):
        read_scored_trials(tmp_path / "scores")


def test_the_command_finds_a_uem_beside_the_reference(tmp_path):
    for folder in ("truth", "guess"):
        (tmp_path / folder).mkdir()
    shutil.copy(REFERENCE_FILE, tmp_path / "truth" / "team call.rttm")
    (tmp_path / "guess" / "team call.rttm").write_text(REFERENCE_FILE.read_text().replace("awb", "rms"))

    def confusion():
        return json.loads(cli("score", tmp_path / "truth", tmp_path / "guess", "--json").stdout)["confusion"]

    assert 25 < confusion() < 35
    (tmp_path / "truth" / "team call.uem").write_text("team_call 1 0 15\n")
    assert confusion() == 0
    assert cli("score", REFERENCE_FILE, REFERENCE_FILE).stdout.split()[-5:] == ["all", *["0.00"] * 4]
    assert "No such file" in refused("score", REFERENCE_FILE, tmp_path / "none.rttm")


def test_eer_and_min_dcf_by_counting():
    rng = np.random.default_rng(0)
    targets, others = rng.normal(2, 1, 300), rng.normal(0, 1, 900)
    rates = np.array([((targets < cut).mean(), (others >= cut).mean()) for cut in [*targets, *others, np.inf]])
    found = detection_errors([*targets, *others], [True] * 300 + [False] * 900)
    assert found["eer"] == pytest.approx(100 * rates.max(axis=1).min(), abs=0.4)
    assert found["min_dcf"] == pytest.approx((rates @ [10 * 0.01, 0.99]).min() / 0.1)
