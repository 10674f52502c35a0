"""Crashes, full disks and damaged stores."""

import json
import resource
import shutil
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from lcm_stream import LcmStreamError, LcmStreamWarning
from lcm_stream.service.storage.reading import stored_events
from tests.support.audio import RATE, assert_tiles, conversation, of_type, run, turns_of
from tests.support.processes import (
    ANY_PORT,
    Daemon,
    RawClient,
    cli,
    lasting,
    patched_command,
    refused,
    start,
    until,
    wait_for,
)

PORTS = ("--ingest", ANY_PORT, "--publish", ANY_PORT)
OTHER_MODEL = Path(__file__).parents[1] / "data" / "version-1" / "model.npz"


@pytest.fixture
def stored(tmp_path):
    with Daemon("--state", tmp_path / "state") as daemon:
        daemon.send("talk", conversation())
        daemon.stop()
    return tmp_path / "state"


def test_send_and_a_subscriber_carry_on_across_kills(storage, talk_file, talk_events):
    with Daemon(*storage) as daemon, daemon.subscriber("talk") as subscriber:
        sender, events = start("send", talk_file, "--ingest", daemon.ingest, "--speed", 4), []
        for finals in (3, 20):
            events += until(subscriber, "final", finals)
            daemon.kill()
            daemon.start()
        events += until(subscriber, "end")
        assert sender.communicate(timeout=60) == ("", "")
        assert (sender.returncode, lasting(events)) == (0, lasting(talk_events))


def test_what_was_published_can_be_exported_after_a_kill_and_a_damaged_journal_ends_only_its_stream(tmp_path):
    with Daemon("--state", tmp_path) as daemon, daemon.subscriber("talk") as subscriber:
        daemon.sender("talk", settings={"final_latency": 1}).send(conversation()[: 3 * RATE])
        events = lasting(until(subscriber, "final", 5))
        assert stored_events(tmp_path, "talk", None) == (events, None)
        daemon.sender("other").send(conversation()[:RATE])
        daemon.kill()
        assert stored_events(tmp_path, "talk", None) == (events, None)
        path = min(tmp_path.glob("journal-*"))
        path.write_bytes(path.read_bytes().replace(b"restore", b"restire", 1))
        daemon.start()
        assert "damaged" in daemon.events("talk")[-1].note
        with daemon.control() as control:
            assert [stream["stream"] for stream in control.status()["streams"]] == ["other"]


def test_sigterm_keeps_a_stream_and_its_names_for_the_next_start(storage, talk_events):
    with Daemon(*storage) as daemon, daemon.sender("talk") as sender:
        sender.send(conversation()[: 33 * RATE])  # Past a checkpoint.
        daemon.wait_until_heard(33)
        cli("name", "talk", "S1", "Ann", "--ingest", daemon.ingest)
        assert daemon.stop() == 0
        daemon.start()
        sender.send(conversation()[33 * RATE :])
        sender.close()
        events = daemon.events("talk")
    assert [(turn.start, turn.end, turn.speaker) for turn in turns_of(events)] == [
        (t.start, t.end, t.speaker) for t in turns_of(talk_events)
    ]
    assert of_type(events, "revised")[0].turns[0].name == "Ann"


def test_ctrl_c_ends_streams_even_with_state_and_another_model_ends_them_with_an_error(tmp_path):
    samples = conversation()[: 8 * RATE]
    expected = lasting(run(samples, stream="talk"))
    with Daemon("--state", tmp_path) as daemon:
        daemon.sender("talk").send(samples)
        daemon.wait_until_heard(8)
        assert daemon.stop(signal.SIGINT) == 0
        assert stored_events(tmp_path, "talk", None) == (expected, None)
        daemon.start()
        daemon.sender("talk").send(samples)
        daemon.wait_until_heard(8)
    with Daemon("--state", tmp_path, "--model", OTHER_MODEL) as daemon:
        *kept, end = lasting(daemon.events("talk"))
    assert of_type(kept, "final")
    assert kept == expected[: len(kept)]
    assert "model" in end.note


def test_without_state_only_the_latest_streams_are_remembered(tmp_path):
    command = patched_command(
        tmp_path, "import lcm_stream.service.streaming.lifecycle as lifecycle\nlifecycle._KEPT_WITHOUT_STATE = 2"
    )
    with Daemon(command=command) as daemon, daemon.control() as control:
        for name in "abc":
            daemon.sender(name).close()
        assert control.snapshot("b")["events"]
        with pytest.raises(LcmStreamError, match="no stream a"):
            control.snapshot("a")


def test_a_killed_worker_loses_nothing_even_without_state(daemon, talk_events):
    with daemon.sender("talk") as sender:
        for part in (conversation()[: 12 * RATE], conversation()[12 * RATE : 34 * RATE]):
            sender.send(part)
            daemon.wait_until_heard(10)
            for worker in daemon.workers():
                worker.kill()
        sender.send(conversation()[34 * RATE :])
    assert lasting(daemon.events("talk")) == lasting(talk_events)
    assert "a worker died" in daemon.log


def test_a_stopped_worker_is_replaced_while_the_daemon_answers_and_drains(daemon):
    sender = daemon.sender("talk")
    sender.send(conversation()[:RATE])
    daemon.wait_until_heard(1)
    (worker,) = daemon.workers()
    worker.suspend()
    sender.send(conversation()[RATE : 10 * RATE])  # More than the socket to the worker holds.
    with daemon.control() as control, daemon.subscriber("talk") as subscriber:
        wait_for(lambda: control.status()["streams"][0]["backlog"] == 9)
        events = until(subscriber, "provisional")
        assert daemon.stop() == 0
        events += until(subscriber, "end")
    assert lasting(events) == lasting(run(conversation()[: 10 * RATE], stream="talk"))
    assert "a worker hangs" in daemon.log
    assert not worker.is_running()


def test_a_stream_on_which_the_engine_always_sticks_is_ended(tmp_path):
    patch = """
import time, lcm_stream.service.workers.engines as engines, lcm_stream.service.workers.process as worker
worker._LONGEST_STEP_SECONDS, worker._PULSE_SECONDS = 1.0, 0.1
engines.Diarizer.push_together = lambda *_: time.sleep(1000)
"""
    with Daemon(command=patched_command(tmp_path, patch)) as daemon, pytest.raises(LcmStreamError, match="hanging"):
        daemon.send("talk", conversation()[:RATE])


def test_a_full_disk_stops_the_daemon_and_loses_nothing(tmp_path, talk_events):
    with (
        Daemon("--state", tmp_path) as daemon,
        ThreadPoolExecutor(1) as pool,
        pytest.warns(LcmStreamWarning, match="free some space"),
    ):
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))
        sending = pool.submit(daemon.send, "talk", conversation())
        assert daemon.process.wait(60) == 1
        assert "cannot write the store" in daemon.log.splitlines()[-1]
        daemon.start()
        sending.result()
        assert lasting(daemon.events("talk")) == lasting(talk_events)


def test_stored_streams_are_listed_exported_and_deleted(storage, talk_events, talk_file, tmp_path):
    with Daemon(*storage) as daemon:
        daemon.send("talk", conversation())
        daemon.stop()
        daemon.start()
        assert lasting(daemon.events("talk")) == lasting(talk_events)
        cli("streams", "export", "talk", *storage, "--out", tmp_path / "exported.rttm")
        (notes := tmp_path / "notes.txt").write_text("mine")
        assert "--force" in refused("streams", "export", "talk", *storage, "--out", notes)
        assert notes.read_text() == "mine"
        cli("replay", talk_file, "--rttm", tmp_path)
        assert (tmp_path / "exported.rttm").read_text() == (tmp_path / "talk.rttm").read_text()
        with daemon.sender("talk"):
            rows = [line.split("\t") for line in cli("streams", "list", *storage).stdout.splitlines()]
            assert [(row[0], row[-1]) for row in rows] == [("talk", "ended"), ("talk", "open")]
            assert "in use" in refused("streams", "delete", "talk", *storage)
            printed = cli("streams", "export", "talk", *storage, "--run", rows[0][1]).stdout
            assert list(map(json.loads, printed.splitlines())) == [event.to_map() for event in lasting(talk_events)]
        cli("streams", "delete", "talk", *storage)
        assert cli("streams", "list", *storage).stdout == ""


def test_files_and_ipc_sockets_are_private(tmp_path):
    state = tmp_path / "state"
    with Daemon("--state", state, ingest=f"ipc://{state}/in", umask=0) as daemon, daemon.sender("talk"):
        assert {"in", "streams.sqlite-wal"} < {path.name for path in state.iterdir()}
        assert [path for path in (state, *state.iterdir()) if path.stat().st_mode & 0o077] == []


def test_two_daemons_cannot_share_a_store(tmp_path):
    with Daemon("--state", tmp_path):
        assert "in use by a running daemon" in refused("serve", "--state", tmp_path, *PORTS)


@pytest.mark.parametrize("place", [0, 4096])
def test_a_damaged_store_is_refused_and_left_alone(place, stored):
    path = stored / "streams.sqlite"
    damaged = path.read_bytes()[:place] + b"\xff" * 4096 + path.read_bytes()[place + 4096 :]
    path.write_bytes(damaged)
    assert "is damaged" in refused("serve", "--state", stored, *PORTS)
    assert path.read_bytes() == damaged


def test_a_changed_record_is_noticed_and_the_rest_exported(stored):
    with closing(sqlite3.connect(stored / "streams.sqlite")) as db, db:
        db.execute("UPDATE events SET event = CAST(replace(event, 'S3', 'S1') AS BLOB) WHERE seq > 100")
    result = cli("streams", "export", "talk", "--state", stored, check=False)
    assert result.returncode == 1
    assert "damaged" in result.stderr
    assert len(result.stdout.splitlines()) > 40


def test_a_store_from_a_later_release_is_refused(stored):
    with closing(sqlite3.connect(stored / "streams.sqlite")) as db:
        db.execute("PRAGMA user_version = 4")
    assert "format version 4" in refused("serve", "--state", stored, *PORTS)


def test_a_store_of_version_2_with_an_ended_stream_and_an_open_one(tmp_path):
    state = shutil.copytree(OTHER_MODEL.parents[1] / "version-2" / "state", tmp_path / "state")
    before = {name: stored_events(state, name, None)[0] for name in ("ended", "open")}
    assert of_type(before["open"], "final")[-1].end >= 3
    own, more = {"stream": "open", "token": "kept"}, (conversation()[4 * RATE : 8 * RATE : 2] * 32767).astype("<i2")
    with Daemon("--state", state) as daemon, RawClient(daemon.ingest) as client:
        assert client.ask("open", **own, sample_rate=8000, resume=True)["offset"] == 4 * 8000
        client.send("audio", **own, offset=4 * 8000, samples=more.tobytes())
        assert client.ask("end", **own, offset=8 * 8000)["type"] == "ended"
        assert lasting(daemon.events("ended")) == before["ended"]
        events = lasting(daemon.events("open"))
    assert events[: len(before["open"])] == before["open"]
    assert_tiles(events, 8)


def test_a_sender_is_told_if_the_journals_last_commit_is_lost(tmp_path):
    with Daemon("--state", tmp_path) as daemon:
        sender = daemon.sender("talk", 8000)
        sender.send(conversation()[:8000])
        wait_for(lambda: sender.wait(0.1) or sender._acknowledged == 8000)
        daemon.kill()
        path = max(tmp_path.glob("journal-*"))
        path.write_bytes(path.read_bytes().rstrip(b"\0")[:-9])
        daemon.start()
        with pytest.raises(LcmStreamError) as raised, sender:
            sender.send(conversation()[8000:16000])
    assert raised.value.code in ("store_damaged", "stream_ended")  # The latter if SQLite knew of that commit.
