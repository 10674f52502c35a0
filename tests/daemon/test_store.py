"""What reaches the disk and when, what is erased, and a store that is full, locked or old."""

import re
import shlex
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from benchmarks.writes import written_a_second
from lcm_stream import Final, LcmStreamError, Turn
from lcm_stream.audio.blocks import BlockCutter
from lcm_stream.audio.packing import pack_block
from lcm_stream.service.storage import database
from lcm_stream.service.storage.database import daemons_database
from lcm_stream.service.storage.file_store import FileStore
from lcm_stream.service.storage.journal import FileJournal
from lcm_stream.service.storage.reading import delete_runs, stored_events, stored_runs
from lcm_stream.service.storage.store import Run
from lcm_stream.wire.encoding import pack_event
from tests.support.audio import RATE, conversation, of_type, run
from tests.support.nats import subjects_in
from tests.support.processes import COMMAND, Daemon, RawClient, lasting, until, wait_for

VERSION_1 = Path(__file__).parents[1] / "data" / "version-1" / "state"


def audio_in(folder, samples):
    """Whether any of the samples are in the folder's files. Another process reads them, to spare this one's locks."""
    everything = subprocess.run(["cat", *folder.iterdir()], capture_output=True).stdout
    blocks = b"".join(map(pack_block, BlockCutter(RATE).push(samples[:, None])))
    pieces = (form[start : start + 32] for form in (samples.tobytes(), blocks) for start in range(0, len(form), 6000))
    return any(piece in everything for piece in pieces if len(set(piece)) > 12)


def add_runs(db, finals):
    store = FileStore(db)
    for name, count in finals.items():
        store.save(record := Run(name, name, "", b"", 0.0, 1.0, seq=count, heard=count))
        for seq in range(1, count + 1):
            event = Final(stream=name, seq=seq, heard=seq, start=seq - 1, end=seq, turns=(Turn(seq - 1, seq, "S1"),))
            store.add_event(record, seq, pack_event(event))
    store.commit()


def test_nothing_is_acknowledged_or_published_before_it_is_synced(tmp_path):
    """A kill leaves the system's cache alone, so only the order of system calls shows what a power failure would."""
    trace = tmp_path / "trace"
    calls = "trace=write,pwrite64,fsync,fdatasync,sendto"
    tracing = ["strace", "-Dfqy", "--seccomp-bpf", "-s", "300", "-e", calls, "-o", trace, *COMMAND]
    # A slow disk, so that whatever is sent too early has time to go out.
    tracing[1:1] = ["-e", "inject=fsync,fdatasync:delay_enter=50000"]
    own, samples = {"stream": "talk", "token": "mine"}, (conversation() * 32767).astype("<i2")
    with (
        Daemon("--state", tmp_path / "state", command=tracing) as daemon,
        daemon.subscriber("talk") as subscriber,
        RawClient(daemon.ingest) as client,
    ):
        client.ask("open", **own, sample_rate=RATE, settings={"final_latency": 1})
        until(subscriber, "status")
        assert client.receive()["type"] == "ack"
        for offset in range(0, 6 * RATE, RATE):  # One at a time, so that each has a commit of its own.
            client.send("audio", **own, offset=offset, samples=samples[offset : offset + RATE].tobytes())
            assert client.receive()["offset"] == offset + RATE
            until(subscriber, "final", 2 if offset else 1)
        wait_for(lambda: trace.read_text().count("\\243ack") >= 7)
    kinds = {"w": r"write(64)?\(.*(-wal|journal-[-\w]+)>", "s": r"sync.*= 0"}
    kinds |= {"A": r"sendto.*\\243ack", "F": r"sendto.*talk/final"}
    order = "".join(k for line in trace.read_text().splitlines() for k in kinds if re.search(kinds[k], line))
    assert re.fullmatch(r"s*(w+s+)+A((w+s+)+[AF]{2,}){6}[ws]*", order), order


def test_the_store_asks_macos_for_a_full_sync(tmp_path):
    with daemons_database(tmp_path) as db:
        assert db.execute("PRAGMA fullfsync").fetchone() == (1,)


@pytest.mark.parametrize("killed", [False, True])
def test_audio_is_erased_at_the_end_beside_a_reader_and_a_running_stream(killed, tmp_path):
    first, second = conversation()[: 4 * RATE], conversation()[4 * RATE : 8 * RATE]
    with Daemon("--state", tmp_path) as daemon, closing(sqlite3.connect(tmp_path / "streams.sqlite")) as reader:
        daemon.sender("open").send(second)
        with daemon.sender("ended") as sender:
            sender.send(first)
            wait_for(lambda: audio_in(tmp_path, first) and audio_in(tmp_path, second))
            reader.execute("BEGIN").execute("SELECT * FROM runs").fetchall()
            if killed:
                daemon.kill()
                daemon.start()
        assert (audio_in(tmp_path, first), audio_in(tmp_path, second)) == (False, True)
        daemon.kill()
        reader.rollback()
        delete_runs(tmp_path, "open", None)
        assert not audio_in(tmp_path, second)


def test_a_stereo_microphone_writes_under_100_kb_a_second():
    if not (written := written_a_second(48_000, 2, {}, age=1, seconds=32)):
        pytest.skip("the temporary folder is not on a disk")
    assert 64_000 < written < 100_000


def test_the_journal_stays_short_however_often_the_daemon_is_killed(tmp_path):
    with Daemon("--state", tmp_path) as daemon, daemon.sender("talk") as sender:
        sender.send(conversation()[: 20 * RATE])
        daemon.wait_until_heard(20)
        daemon.kill()
        daemon.start()
        sender.send(conversation()[20 * RATE : 36 * RATE])
        daemon.wait_until_heard(36, sender)
        (record,) = stored_runs(tmp_path)
        _, *steps = FileJournal(tmp_path).read(record.run)
    assert sum(map(len, steps)) < 7 * RATE * 4


def test_without_state_no_audio_is_written(daemon):
    daemon.send("first", conversation()[:RATE])  # Python may write its caches.
    before = daemon.written_bytes()
    daemon.send("talk", conversation()[: 10 * RATE])
    assert daemon.written_bytes() - before < RATE


@pytest.mark.parametrize("is_old", [False, True])
def test_deleting_frees_the_space(is_old, tmp_path):
    if is_old:
        shutil.copy(VERSION_1 / "streams.sqlite", tmp_path)
    with closing(sqlite3.connect(tmp_path / "streams.sqlite")) if is_old else daemons_database(tmp_path) as db:
        add_runs(db, {"long": 8000, "kept": 10})
    before = (tmp_path / "streams.sqlite").stat().st_size
    assert delete_runs(tmp_path, "long", None) == 1
    assert (tmp_path / "streams.sqlite").stat().st_size < before / 4
    assert len(stored_events(tmp_path, "kept", None)[0]) == 10


def test_a_full_disk_can_be_listed_exported_and_cleared(tmp_path):
    if subprocess.run(["unshare", "-rm", "true"], capture_output=True).returncode:
        pytest.skip("a small disk needs a mount namespace")
    for name in ("state", "disk"):
        (tmp_path / name).mkdir()
    with daemons_database(tmp_path / "state") as db:
        add_runs(db, {"long": 20_000, "kept": 10})
    streams = f"{shlex.join(COMMAND)} streams"
    script = f"""
        mount -t tmpfs -o size=8m none disk; cp state/* disk; cat /dev/zero > disk/filler 2> /dev/null || true
        {streams} list --state disk | wc -l; {streams} export kept --state disk | wc -l
        {streams} delete long --state disk; du -k disk/streams.sqlite | cut -f 1
    """
    result = subprocess.run(["unshare", "-rm", "sh", "-ec", script], cwd=tmp_path, capture_output=True, text=True)
    *lines, kilobytes = result.stdout.splitlines()
    assert (result.stderr, lines) == ("", ["2", "10", "deleted 1 runs"])
    assert int(kilobytes) < 100


def test_a_locked_store_is_not_called_full(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "LOCK_WAIT_SECONDS", 0.05)
    with daemons_database(tmp_path) as db:
        add_runs(db, {"talk": 3})
        db.execute("BEGIN IMMEDIATE")
        with pytest.raises(LcmStreamError, match=r"another program keeps the store .* locked"):
            delete_runs(tmp_path, "talk", None)


def test_old_labels_expire_and_a_late_subscriber_is_told_which(storage):
    samples = conversation()[: 25 * RATE]
    expected = lasting(run(np.concatenate([samples, samples]), stream="talk"))
    with Daemon(*storage, "--keep-days", 8 / 86_400) as daemon, daemon.control() as control:
        with daemon.sender("talk") as sender:
            sender.send(samples)
            wait_for(lambda: any(e["type"] == "error" and e["heard"] > 15 for e in control.snapshot("talk")["events"]))
            daemon.kill()  # The journal reaches further back than the labels now do.
            daemon.start()
            sender.skip(0)  # In a shared store, a stream has no daemon until its sender is heard from.
            daemon.wait_until_heard(20, sender)
            with daemon.subscriber("talk") as subscriber:
                events = until(subscriber, "error")
                sender.send(samples)
                sender.close()
                events += until(subscriber, "end")
        notice = of_type(events, "error")[0]
        assert (notice.code, notice.start) == ("events_expired", 0)
        assert 10 < notice.end < 17
        told = [(event.start, event.end) for event in events if event.type in ("final", "error")]
        assert [start for start, _ in told] == [0, *(end for _, end in told[:-1])]
        assert all(event in expected for event in lasting(events))
        assert of_type(events, "speaker") == of_type(expected, "speaker")
        wait_for(lambda: not stored_runs(storage.place))
        if storage.option == "--nats":
            assert subjects_in(storage.place) == ["lcm.store"]
        else:
            with closing(sqlite3.connect(storage.place / "streams.sqlite")) as db:
                assert db.execute("SELECT * FROM events").fetchall() == []
