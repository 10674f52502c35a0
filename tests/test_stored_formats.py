"""Files written in version 1 of each format, which every later release must open whole. Never remake them."""

import shutil
from pathlib import Path

from lcm_stream import Diarizer
from lcm_stream.models.loading import load_model
from tests.support.audio import RATE, assert_tiles, conversation, der, run, speakers_in, turns_of, voice
from tests.support.processes import Daemon, RawClient

STORED = Path(__file__).parent / "data" / "version-1"


def test_a_model():
    model = load_model(STORED / "model.npz")
    assert model.fingerprint == "ivector-87ae9d1079990940"
    assert der(turns_of(run(conversation(), model=model))) < 75


def test_a_voice():
    assert [turn.name for turn in turns_of(run(voice("rms")[6 * RATE :], voices=STORED / "voices"))] == ["Bo"]


def test_a_checkpoint_after_thirteen_seconds():
    diarizer = Diarizer.restore((STORED / "checkpoint").read_bytes())
    turns = turns_of(diarizer.push(conversation()[13 * RATE :]) + diarizer.flush(), "revised")
    assert der(turns) < 10


def test_a_store_with_an_ended_stream_and_an_open_one(tmp_path):
    with Daemon("--state", shutil.copytree(STORED / "state", tmp_path / "state")) as daemon:
        assert len(speakers_in(turns_of(daemon.events("ended")))) == 3
        with RawClient(daemon.ingest) as client:
            assert client.ask("end", stream="open", token="kept", offset=6 * 8000)["type"] == "ended"
        events = daemon.events("open")
    assert_tiles(events, 6)
    assert len(turns_of(events)) == 1
