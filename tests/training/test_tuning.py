"""`lcm-stream tune`, and the use of what it writes."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

from lcm_stream import Diarizer, LcmStreamError, LcmStreamWarning, Settings, Timeline, Turn
from lcm_stream.base.tunable import checked_tuning
from lcm_stream.engine.stream import schedule
from lcm_stream.files.labels.readers import read_labels
from lcm_stream.files.labels.rttm import format_rttm
from lcm_stream.models.loading import load_model
from lcm_stream.models.shipped import FOLDER
from lcm_stream.training.scenes import at_speed
from lcm_stream.tuning.heard import cached_hearing, read_heard
from lcm_stream.tuning.pairs import Pairs, fit_calibration
from lcm_stream.tuning.references import find_references
from lcm_stream.tuning.search import Range, survey
from lcm_stream.tuning.tasks import confidence_examples
from lcm_stream.tuning.trials import streamed
from lcm_stream.tuning.tuner import Tuner
from tests.support.audio import RATE, REFERENCE, conversation, der, run, speakers_in, turns_of
from tests.support.processes import cli, refused


def write_talk(folder, speed, turns=REFERENCE):
    folder.mkdir(parents=True, exist_ok=True)
    soundfile.write(folder / "talk.wav", at_speed(conversation(), speed), RATE)
    turns = [Turn(turn.start / speed, turn.end / speed, turn.speaker) for turn in turns]
    (folder / "talk.rttm").write_text(format_rttm(turns, "talk"))
    return folder


def tuning_with(**counting):
    return {"version": 1, "model": load_model().identity, "constants": {"counting": counting}}


def test_tunes_reports_each_folder_held_back_and_the_file_is_used(tmp_path, talk_file):
    folders, out = [write_talk(tmp_path / name, speed) for name, speed in (("a", 1), ("b", 1.1))], tmp_path / "my.json"
    header, *rows, _ = cli("tune", *folders, "--out", out, "--trials", 8, "--jobs", 1).stdout.splitlines()
    assert header.startswith("held back")
    assert [row.split()[0] for row in rows] == [*map(str, folders), "all"]
    assert float(rows[-1].split()[2]) < 15
    cli("replay", talk_file, "--tuning", out, "--out", tmp_path / "tuned.json")
    tuned = run(conversation(), settings=Settings(tuning=json.loads(out.read_text())))
    assert read_labels(tmp_path / "tuned.json").turns == turns_of(tuned) != turns_of(run(conversation()))


def test_what_is_chosen_for_a_folder_does_not_follow_its_own_references(tmp_path):
    """One folder's references reach beyond each turn, and the other's stop short of it."""
    early = [replace(turn, start=turn.start + 0.2, end=turn.end - 0.2) for turn in REFERENCE]
    late = [replace(turn, start=turn.start - 0.2, end=turn.end + 0.2) for turn in REFERENCE]
    folders = [write_talk(tmp_path / "early", 1, early), write_talk(tmp_path / "late", 1, late)]
    held_back = Tuner(find_references(folders), None, map, lambda *_: None).tune(8).held_back
    without_early, without_late = (held_back[str(folder)].speech for folder in folders)
    assert without_early.padding > 0.08 > 0.04 > without_late.padding


def test_rough_times_have_no_say_in_the_rules_for_speech(tmp_path):
    early = [replace(turn, start=turn.start + 0.2, end=turn.end - 0.2) for turn in REFERENCE]
    late = [replace(turn, start=turn.start - 0.5, end=turn.end + 0.5) for turn in REFERENCE]
    true, *rough = find_references(write_talk(tmp_path / n, 1, late if n != "a" else early) for n in "abc")
    references = [true, *(replace(each, has_true_times=False) for each in rough)]
    assert Tuner(references, None, map, lambda *_: None).tune(4).tuning.speech.padding < 0.05


def test_a_trial_labels_as_a_stream_does(talk_file, talk_events):
    model = load_model()
    found = streamed(read_heard(cached_hearing(talk_file, model)), model.tuning)
    for turns, tier in zip(found, ("provisional", "final"), strict=True):
        assert der(turns, Timeline(talk_events).turns(tier)) < 0.05


def test_the_choice_is_the_middle_of_a_flat_region_and_not_a_lucky_trial():
    rng = np.random.default_rng(0)

    def losses(points):
        return [[20 * (v["x"] - 3) ** 2 / 25 + rng.normal(0, 0.3), v["x"]] for v in points]

    surveyed = survey({"x": Range(0, 10), "idle": Range(1, 100, log=True)}, losses, 64)
    assert surveyed.choose(np.array([1, 0]))["x"] == pytest.approx(3, abs=0.5)
    assert surveyed.choose(np.array([0, 1]))["x"] < 1


def test_calibration_recovers_the_llrs_that_made_the_pairs():
    rng, count = np.random.default_rng(0), 20_000
    true = replace(load_model().tuning.calibration, within=1.2, context=1, drift=0.06, between=0.5, freedom=20)
    true = replace(true, level_drift=0.01, noise_drift=0.08, timbre_columns=None)
    is_two, (first, second) = rng.random(count) < 0.5, np.exp(rng.uniform(-0.5, 3.5, (2, count)))
    changes = rng.uniform(0, 15, (count, 2))
    variance = 1.2 / (first + 1) + 1.2 / (second + 1) + 0.12 + (changes / 15) ** 2 @ [0.01, 0.08] + is_two
    pairs = Pairs(
        is_two, 1 - variance * rng.chisquare(20, count) / 40, first, second, changes, np.zeros(count), np.ones(count)
    )
    found, expected = (pairs.llrs(c) for c in (replace(true, **fit_calibration(pairs, true)), true))
    assert np.abs(found - expected)[np.abs(expected) < 3].mean() < 0.35


def test_a_tuning_goes_with_the_checkpoint_and_over_the_wire(daemon, talk_file, tmp_path):
    settings = Settings(tuning=tuning_with(newcomer=20, caution=10))
    first = Diarizer(settings=settings)
    second = Diarizer.restore(first.checkpoint())
    assert speakers_in(turns_of(second.push(conversation()) + second.flush())) == {"S1"}
    (path := tmp_path / "one.json").write_text(f"// By hand\n{json.dumps(settings.tuning)[:-1]},}}", "utf-16")
    cli("send", talk_file, "--tuning", path, "--ingest", daemon.ingest, "--stream", "one", "--speed", 0)
    assert speakers_in(turns_of(daemon.events("one"))) == {"S1"}
    assert "tuning" not in Settings().to_map()


def test_a_tuning_of_version_1_keeps_its_effect(talk_events):
    stored = json.loads((Path(__file__).parents[1] / "data" / "version-0.2.0" / "tuning.json").read_text())
    assert run(conversation(), settings=Settings(tuning=stored), stream="talk") == talk_events
    stored["constants"]["counting"]["newcomer"] += 2
    usual, found = load_model().tuning.counting, load_model().tuning_for(Settings(tuning=stored)).counting
    assert (found.newcomer, found.proposal) == pytest.approx((usual.newcomer + 2, usual.proposal + 2))


def test_a_tuning_that_did_worse_on_what_was_held_back_is_advised_against(tmp_path):
    """One folder's references call all three people one, and each folder is scored by what the other taught."""
    one = [replace(turn, speaker="everyone", start=turn.start + 0.4, end=turn.end - 0.4) for turn in REFERENCE]
    folders = [write_talk(tmp_path / "true", 1), write_talk(tmp_path / "wrong", 1.1, one)]
    output = cli("tune", *folders, "--out", tmp_path / "my.json", "--trials", 8, "--jobs", 1).stdout
    assert "do not use it" in output
    assert "use it with" not in output


def test_a_tuning_for_another_model_is_left_out_with_a_warning():
    with pytest.warns(LcmStreamWarning, match="it is for the model 'bottleneck"):
        events = run(conversation(), settings=Settings(tuning=tuning_with(newcomer=20)), model="plp")
    assert events == run(conversation(), model="plp")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 3}, "version 3"),
        ({"version": "1"}, "number 1 or 2 for its version"),
        ({"model": None}, "name its model"),
        ({"constants": []}, "table under constants"),
        ({"constants": {"counting": {"cuation": 1}}}, "'cuation' under counting"),
        ({"constants": {"counting": {"crowd": "1"}}}, "counting.crowd"),
        ({"version": 2, "constants": {"counting": {"crowd": 1}}}, "'crowd' under counting"),
        ({"constants": {"calibration": {"drift": float("nan")}}}, "calibration.drift"),
    ],
)
def test_a_bad_tuning_names_its_fault(change, cause):
    with pytest.raises(LcmStreamError, match=cause):
        Settings(tuning=tuning_with() | change)


def test_mistakes_get_one_line(tmp_path, talk_file):
    (notes := tmp_path / "notes.json").write_text("my notes")
    assert "not valid JSON" in refused("replay", talk_file, "--tuning", notes)
    assert "left alone" in refused("tune", write_talk(tmp_path / "a", 1), "--out", notes)
    assert notes.read_text() == "my notes"
    assert "nothing to tune on" in cli("tune", talk_file, "--out", tmp_path / "x.json", check=False).stderr


def test_the_shipped_constants_are_tuning_files_for_their_models(neural):
    for name in ("default", "neural", "plp"):
        content = checked_tuning(json.loads((FOLDER / f"{name}.tuning.json").read_text()))
        assert content["model"] == load_model(name).identity
        assert load_model(name).voice_spaces[0].cohort is not None


@pytest.mark.filterwarnings("error")
def test_second_labels_are_marked_without_a_warning_in_a_recording_longer_than_the_context(tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "_CONTEXT", 80)
    monkeypatch.setattr(schedule, "_SETTLED_AT_ONCE", 60)
    (reference,), model = find_references([write_talk(tmp_path, 1)]), load_model()
    heard = read_heard(cached_hearing(reference.audio, model))
    heard.observations = [replace(each, overlap=each.speech) for each in heard.observations]
    heard.observations[::2] = [replace(each, overlap=0 * each.speech) for each in heard.observations[::2]]
    is_second = np.isnan(confidence_examples(heard, reference, model.tuning)[:, 0])
    assert 0 < is_second.sum() < len(is_second)
