"""Files written in earlier versions of each format, which every later release must open whole. Never remake them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

from lcm_stream import Diarizer, Settings, diarize
from lcm_stream.base.state import pack_state, unpack_state
from lcm_stream.clients.cli.demo import CONVERSATION
from lcm_stream.engine.offline.diarize import OfflineSystem
from lcm_stream.engine.offline.release_0_2_0 import turns_of_0_2_0
from lcm_stream.engine.offline.verify import voice_statistics
from lcm_stream.engine.voices.folder import load_voices
from lcm_stream.models.loading import load_model
from tests.support.audio import RATE, assert_tiles, conversation, der, run, speakers_in, turns_of, voice
from tests.support.channels import call, in_a_room
from tests.support.processes import Daemon, RawClient, cli

STORED = Path(__file__).parent / "data" / "version-1"
MIX = Settings(layout="mix")
STORED_NEURAL = STORED.with_name("version-1-neural")
RELEASE_0_2_0 = STORED.with_name("version-0.2.0")


def test_a_model():
    model = load_model(STORED / "model.npz")
    assert model.fingerprint == "ivector-87ae9d1079990940"
    as_released = [0.087, -0.394, 5.296, 0.913, -1.791, 1.064, 0.674, -1.809, 1.396, 0.052, -1.007, -0.166, -0.636]
    statistics = voice_statistics([soundfile.read(CONVERSATION, 6 * RATE, dtype="float32")[0]], RATE, model)
    assert np.allclose(statistics, [*as_released, 0.085, 0.04, 0.475, 5.173], atol=0.01)


def test_a_voice_names_its_person_and_changes_no_label(talk_events):
    turns = turns_of(run(conversation(), voices=STORED / "voices"))
    assert [turn.name for turn in turns[:4]] == [None, "Bo", None, None]
    assert der(turns, turns_of(talk_events)) == 0
    assert [turn.name for turn in diarize(voice("rms")[6 * RATE :], voices=STORED / "voices")] == ["Bo"]


def test_a_folder_of_voices_takes_new_people_and_its_streams_are_restored(tmp_path, talk_file):
    folder = shutil.copytree(STORED / "voices", tmp_path / "voices")
    first = Diarizer(voices=folder)
    first.push(conversation()[: 13 * RATE])
    first.save_voice("S1", "Ann", folder)
    stream = Diarizer(voices=folder)
    stream.push(conversation()[: 5 * RATE])
    restored = Diarizer.restore(stream.checkpoint())
    events = restored.push(conversation()[5 * RATE :]) + restored.flush()
    assert events == stream.push(conversation()[5 * RATE :]) + stream.flush()
    assert [turn.name for turn in turns_of(events, "revised")[:4]] == ["Ann", "Bo", "Ann", None]
    assert cli("verify", "Bo", talk_file, "--speakers", 3, "--voices", folder).stdout.startswith("yes")

    first.save_voice("S2", "Bo", folder)
    assert load_voices(folder, None)[1] is load_model()
    assert len(list(folder.iterdir())) == 3


def test_a_checkpoint_after_thirteen_seconds():
    diarizer = Diarizer.restore((STORED / "checkpoint").read_bytes())
    diarizer = Diarizer.restore(diarizer.checkpoint())
    turns = turns_of(diarizer.push(conversation()[13 * RATE :]) + diarizer.flush(), "revised")
    assert der(turns) < 10


def test_the_neural_models_voice_and_checkpoint(neural):
    turns = turns_of(run(voice("rms")[6 * RATE :], model=neural, voices=STORED_NEURAL / "voices"))
    assert [turn.name for turn in turns] == ["Bo"]
    diarizer = Diarizer.restore((STORED_NEURAL / "checkpoint").read_bytes(), neural)
    turns = turns_of(diarizer.push(conversation()[13 * RATE :]) + diarizer.flush(), "revised")
    assert der(turns) < 10
    assert {(turn.speaker, turn.name) for turn in turns} == {("S1", None), ("S2", "Bo"), ("S3", None)}


def test_a_store_with_an_ended_stream_and_an_open_one(tmp_path):
    with Daemon("--state", shutil.copytree(STORED / "state", tmp_path / "state")) as daemon:
        assert len(speakers_in(turns_of(daemon.events("ended")))) == 3
        with RawClient(daemon.ingest) as client:
            assert client.ask("end", stream="open", token="kept", offset=6 * 8000)["type"] == "ended"
        events = daemon.events("open")
    assert_tiles(events, 6)
    assert len(turns_of(events)) == 1


def test_a_store_with_a_stereo_stream_open_after_a_checkpoint_a_name_and_a_gap(tmp_path):
    state = shutil.copytree(STORED.with_name("version-1-open-call") / "state", tmp_path / "state")
    before = cli("streams", "export", "open", "--state", state).stdout
    own, more = {"stream": "open", "token": "kept"}, (conversation()[88_000 : 13 * RATE : 2] * 32767).astype("<i2")
    with Daemon("--state", state, "--model", "plp") as daemon:
        daemon.kill()
        daemon.start()
        with RawClient(daemon.ingest) as client:
            assert client.ask("open", **own, sample_rate=8000, resume=True)["offset"] == 44_000
            client.send("audio", **own, offset=44_000, samples=np.repeat(more, 2).tobytes())
            assert client.ask("end", **own, offset=13 * 8000)["type"] == "ended"
        events = daemon.events("open")
    assert cli("streams", "export", "open", "--state", state).stdout.startswith(before)
    assert_tiles(events, 13)
    assert turns_of(events, "revised")[0].name == "Ann"
    assert len(speakers_in(turns_of(events))) == 2


def test_a_stereo_checkpoint_of_format_2_goes_on_mixing():
    mono = soxr.resample(conversation()[: 20 * RATE], RATE, 8000)
    samples = np.column_stack([mono, -0.1 * mono])
    diarizer = Diarizer.restore((STORED.with_name("version-2") / "stereo-checkpoint").read_bytes())
    events = diarizer.push(samples[round(diarizer.heard * 8000) :]) + diarizer.flush()
    assert der(turns_of(events, "revised"), turns_of(run(samples, 8000, MIX, model="plp"), "revised")) < 1
    assert not any("channel" in turn.to_map() for turn in turns_of(events))


def without(state, keys):
    if isinstance(state, dict):
        return {key: without(state[key], keys) for key in state.keys() - keys}
    return [without(each, keys) for each in state] if isinstance(state, list) else state


@pytest.mark.parametrize("lacking", [set(), {"_background", "_ranges", "_owned", "lopsided", "_explained", "_spoken"}])
@pytest.mark.parametrize(
    ("name", "make", "model"),
    [
        ("checkpoint", conversation, "default"),
        ("neural-checkpoint", conversation, "neural"),
        ("call-checkpoint", call, "default"),
        ("array-checkpoint", in_a_room, "default"),
    ],
)
def test_a_checkpoint_of_format_3_with_or_without_its_optional_parts(name, make, model, lacking, request):
    model, samples = request.getfixturevalue(model) if model == "neural" else None, make()
    stored = pack_state(without(unpack_state((RELEASE_0_2_0 / name).read_bytes()), lacking))
    diarizer = Diarizer.restore(stored, model)
    events = diarizer.push(samples[round(diarizer.heard * RATE) :]) + diarizer.flush()
    assert der(turns_of(events, "revised"), turns_of(run(samples, model=model), "revised")) < 3


@pytest.mark.parametrize("model", ["default", "neural", "plp"])
def test_the_turns_of_release_0_2_0_are_found_again(model, tmp_path, request):
    """It filed corrections under their digest. The second recording's second voice is faint."""
    stored = json.loads((RELEASE_0_2_0 / "turns.json").read_text())[model]
    system = OfflineSystem(Settings(), request.getfixturevalue(model) if model == "neural" else model)
    faint = np.concatenate([voice("slt")[: 5 * RATE], 0.03 * voice("rms")[: 5 * RATE], voice("awb")[: 5 * RATE]])
    for samples, turns in zip((conversation(), faint, call()), stored, strict=True):
        soundfile.write(tmp_path / "audio.wav", samples, RATE, "FLOAT")
        assert [
            f"{t.start:.2f} {t.end:.2f} {t.speaker}" for t in turns_of_0_2_0(system, tmp_path / "audio.wav")
        ] == turns


def test_a_checkpoint_of_format_4_goes_on_as_it_would_have():
    samples, diarizer = conversation(), Diarizer()
    diarizer.push(samples[: 20 * RATE])
    restored = Diarizer.restore(pack_state(without(unpack_state(diarizer.checkpoint()), {"told"}) | {"version": 4}))
    assert restored.push(samples[20 * RATE :]) == diarizer.push(samples[20 * RATE :])


def keys_of(state, path=""):
    if isinstance(state, list):
        return {key for each in state for key in keys_of(each, path)}
    if not isinstance(state, dict) or path.endswith(("/settings", "/announced", "/matched", "/sums")):
        return set()
    return {found for key in state for found in (f"{path}/{key}", *keys_of(state[key], f"{path}/{key}"))}


def test_a_checkpoints_keys_are_those_of_its_version(neural):
    """If this fails, raise the version, add a migration, and list the new version's keys."""
    keys = set()
    for samples, options in [
        (call(0.18), {"model": "plp"}),
        (in_a_room(), {"voices": STORED / "voices"}),
        (conversation(), {"model": neural, "settings": Settings(detector="entropy")}),
    ]:
        diarizer = Diarizer(**options)
        diarizer.push(samples[: 9 * RATE])
        keys |= keys_of(state := unpack_state(diarizer.checkpoint()))
    assert sorted(keys) == STORED.with_name(f"checkpoint-{state['version']}-keys.txt").read_text().split()
