"""Enrolled voices, names, and verification."""

import copy
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from lcm_stream import Diarizer, LcmStreamError, LcmStreamWarning, Settings, diarize
from lcm_stream.engine.offline.verify import best_match, voice_statistics
from lcm_stream.engine.voices.folder import load_voices
from lcm_stream.engine.voices.matching import discounted
from lcm_stream.models.loading import load_model
from tests.support.audio import RATE, conversation, of_type, run, turns_of, voice
from tests.support.processes import cli, refused


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    """The first five seconds of each voice, and a conversation of what slt and awb say after them."""
    folder = tmp_path_factory.mktemp("clips")
    for name in ("slt", "rms", "awb"):
        soundfile.write(folder / f"{name}.wav", voice(name)[: 5 * RATE], RATE)
    soundfile.write(folder / "call.wav", np.concatenate([voice("slt")[5 * RATE :], voice("awb")[5 * RATE :]]), RATE)
    return folder


@pytest.fixture(scope="module")
def voices(clips):
    cli("enroll", "Ann Lee", clips / "slt.wav", "--voices", clips / "voices")
    cli("enroll", "Zoë", clips / "rms.wav", "--voices", clips / "voices")
    return clips / "voices"


def test_enrolled_people_are_named_and_strangers_are_not(voices, clips, tmp_path):
    for command in ("replay", "diarize"):
        cli(command, clips / "call.wav", "--voices", voices, "--rttm", tmp_path)
        assert [line.split()[7] for line in (tmp_path / "call.rttm").read_text().splitlines()] == ["Ann_Lee", "S2"]


def test_voices_change_names_and_nothing_else(voices, talk_events):
    events = run(conversation(), voices=voices)
    for tier in ("provisional", "final", "revised"):
        assert [replace(turn, name=None) for turn in turns_of(events, tier)] == turns_of(talk_events, tier)
    assert {turn.name for final in of_type(events, "final") for turn in final.turns} == {"Ann Lee", "Zoë", None}


def test_a_speaker_named_in_a_meeting_is_known_in_the_next(tmp_path, model):
    diarizer = Diarizer(model=model)
    diarizer.push(conversation()[: 13 * RATE])
    (named,) = diarizer.name_speaker("S2", "  Bo ")
    assert (named.speaker, named.change, named.name) == ("S2", "named", "Bo")
    diarizer.save_voice("S2", "Bo", tmp_path)
    assert turns_of(run(voice("rms")[6 * RATE :], model=model, voices=tmp_path))[0].name == "Bo"
    for speaker, name, cause in (
        ("S9", "Al", "no speaker"),
        ("S1", "a\x1b[2J", "control"),
        ("S1", "x" * 129, "at most"),
    ):
        with pytest.raises(LcmStreamError, match=cause):
            diarizer.name_speaker(speaker, name)


def test_a_likeness_that_everyone_in_the_recording_shares_earns_no_name():
    seconds, threshold = np.full(4, 30.0), load_model().voice_spaces[0].threshold
    like, unlike = np.array([[0.85], [0.8], [0.75], [0.72]]), np.array([[0.85], [0.3], [0.35], [0.2]])
    assert discounted(like[:1], seconds[:1])[0] > threshold > discounted(like, seconds).max()
    assert discounted(unlike, seconds)[0] == discounted(unlike[:1], seconds[:1])[0]


def test_a_telephones_band_does_not_change_a_similarity():
    space = load_model().voice_spaces[0]
    take = space.take(voice_statistics([voice("rms")], RATE, load_model()))[None]
    narrow = take + take[:, -1:] * np.append(space.band_shift, 0)
    assert space.similarity(take, narrow) == pytest.approx(space.similarity(take, take), abs=1e-4)


def test_a_near_miss_is_reported(voices):
    model, samples = copy.copy(load_model()), voice("rms")[5 * RATE :]
    (space,), (zoe,) = model.voice_spaces, [v for v in load_voices(voices, model)[0] if v.name == "Zoë"]
    similarity = best_match(zoe.takes, space, {"S1": voice_statistics([samples], RATE, model)})[1]
    model.voice_spaces = (replace(space, threshold=similarity),)
    for label in (diarize, lambda *arguments, **options: turns_of(run(*arguments, **options), "revised")):
        with pytest.warns(LcmStreamWarning, match="S1 sounds like Zoë, but not enough.*enroll them again"):
            assert label(samples, voices=voices, model=model)[-1].name is None


def test_voices_are_private_listed_added_to_and_deleted(voices, clips, tmp_path):
    folder = shutil.copytree(voices, tmp_path / "voices")
    assert all(path.stat().st_mode & 0o077 == 0 for path in (voices, *voices.iterdir()))
    cli("enroll", "Zoë", clips / "rms.wav", "--voices", folder)
    cli("enroll", "../Ann Lee", clips / "awb.wav", "--voices", folder)
    cli("voices", "delete", "Ann Lee", "--voices", folder)
    rows = dict(line.split("\t")[:2] for line in cli("voices", "list", "--voices", folder).stdout.splitlines())
    assert rows.keys() == {"Zoë", "../Ann Lee"}
    assert rows["Zoë"] in ("9 s", "10 s")
    assert "Zoë" in refused("voices", "delete", "Nobody", "--voices", folder)


def test_another_models_voice_is_refused(voices, tmp_path):
    path = next(voices.iterdir())
    (tmp_path / path.name).write_text(json.dumps(json.loads(path.read_text()) | {"model": "other"}))
    with pytest.raises(LcmStreamError, match="belongs to the model other"):
        Diarizer(voices=tmp_path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "version 2"),
        ({"takes": [1]}, "no valid takes"),
        ({"name": None}, "no valid name"),
        ({"name": "\x1b"}, "control character"),
        (None, "not valid JSON"),
    ],
)
def test_a_voice_that_cannot_be_read_is_skipped(change, cause, voices, tmp_path):
    folder = shutil.copytree(voices, tmp_path / "voices")
    text = (path := next(folder.glob("Ann*"))).read_text()
    path.write_text(json.dumps(json.loads(text) | change) if change else text[:200])
    with pytest.warns(LcmStreamWarning, match=f"{path.name}.*{cause}.*skipped"):
        assert turns_of(run(voice("rms"), voices=folder))[0].name == "Zoë"


def test_a_voice_that_was_edited_by_hand_is_read(voices, tmp_path):
    folder = shutil.copytree(voices, tmp_path / "voices")
    (path := next(folder.glob("Zo*"))).write_text("// From the kitchen.\n" + path.read_text().replace("]]", "],]"))
    assert turns_of(run(voice("rms"), voices=folder))[0].name == "Zoë"


def test_a_strangers_take_is_warned_of_and_can_be_removed(voices, clips, tmp_path):
    folder = shutil.copytree(voices, tmp_path / "voices")
    before = next(folder.glob("Zo*")).read_text()
    assert "take 2 of Zoë does not sound like" in cli("enroll", "Zoë", clips / "slt.wav", "--voices", folder).stderr
    assert "2 takes" in cli("voices", "list", "--voices", folder).stdout
    assert "no take 3" in refused("voices", "delete", "Zoë", "--take", 3, "--voices", folder)
    cli("voices", "delete", "Zoë", "--take", 2, "--voices", folder)
    assert next(folder.glob("Zo*")).read_text() == before


def test_enrolling_from_a_meeting_is_warned_of(clips, tmp_path):
    assert "seems to hold 2 people" in cli("enroll", "Al", clips / "call.wav", "--voices", tmp_path).stderr
    assert cli("enroll", "Bo", clips / "rms.wav", "--voices", tmp_path).stderr == ""


@pytest.mark.parametrize("method", ["vb", "bic"])
def test_the_baselines_name_the_default_models_voices(method, voices):
    turns = diarize(conversation(), RATE, Settings(method=method, speakers=3), voices=voices)
    assert [turn.name for turn in turns[:2]] == ["Ann Lee", "Zoë"]


def test_a_voice_that_is_like_many_strangers_needs_more_to_be_named():
    rng, space = np.random.default_rng(0), load_model().voice_spaces[0]
    common, rare = rng.standard_normal((2, 128))
    crowd = space.unit_vectors(np.column_stack([common + rng.standard_normal((30, 128)), np.ones(30)]))
    takes = 1e4 * np.column_stack([[common, rare], np.ones(2)])
    scores = replace(space, cohort=crowd, band_shift=None, usual_likeness=0.1).similarity(takes, takes).diagonal()
    expected = [1.1 - np.sort(crowd @ vector / np.linalg.norm(vector))[-20:].mean() for vector in (common, rare)]
    assert np.allclose(scores, expected, atol=1e-3)
    assert scores[0] < scores[1] - 0.5


def test_silence_is_no_voice(tmp_path):
    soundfile.write(tmp_path / "quiet.wav", np.zeros(9 * RATE), RATE)
    assert "needs 3 s of speech" in refused("enroll", "Ann", tmp_path / "quiet.wav", "--voices", tmp_path / "voices")


def test_verification(voices, clips):
    assert cli("verify", clips / "awb.wav", clips / "call.wav").stdout.startswith("yes: the voice is speaker S2")
    assert cli("verify", "Zoë", clips / "call.wav", "--voices", voices).stdout.startswith("no")
    (clips / "trials.csv").write_text("slt.wav,call.wav,target\nrms.wav,call.wav,nontarget\nawb.wav,call.wav,target\n")
    (clips / "scores.tsv").write_text(cli("verify", "--trials", clips / "trials.csv").stdout)
    assert cli("score", "--trials", clips / "scores.tsv").stdout == "EER 0.00%  minDCF 0.000\n"
