"""Many streams through one daemon."""

import hashlib
import io
import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile
import soxr

from lcm_stream import LcmStreamError, Settings
from lcm_stream.audio.samples import PcmFormat
from lcm_stream.clients import Sender, Subscriber
from lcm_stream.service.workers.engines import Engines, pack_spec
from lcm_stream.wire.endpoints import daemons_for
from tests.support.audio import RATE, assert_tiles, conversation, of_type, run, turns_of
from tests.support.processes import Daemon, RawClient, cli, lasting, patched_command, start, until, wait_for


def test_serve_and_send_give_the_finals_of_replay(daemon, talk_file, tmp_path):
    watcher = start("watch", "--publish", daemon.publish, "--stream", "talk", "--json")
    cli("send", talk_file, "--ingest", daemon.ingest, "--speed", 0, "--speakers", 3)
    cli("replay", talk_file, "--events", tmp_path, "--speakers", 3)
    watched, replayed = watcher.communicate(timeout=60)[0], (tmp_path / "talk.jsonl").read_text()
    finals = [
        [line for line in text.splitlines() if json.loads(line)["type"] == "final"] for text in (watched, replayed)
    ]
    assert finals[0] == finals[1] != []
    assert watcher.returncode == 0


def test_streams_at_once_each_equal_their_run_alone(daemon):
    wide = soxr.resample(conversation()[::-1].copy(), RATE, 44_100)
    streams = {
        "room1": (conversation(), RATE, Settings()),
        "room10": (np.column_stack([wide, -wide]), 44_100, Settings(speakers=2, final_latency=3)),
        "phone": (soxr.resample(conversation(), RATE, 8000), 8000, Settings(method="hybrid")),
    }
    with daemon.subscriber("room1") as one, ThreadPoolExecutor() as pool:
        list(pool.map(lambda name: daemon.send(name, *streams[name][:2], settings=streams[name][2]), streams))
        assert {event.stream for event in until(one, "end")} == {"room1"}
    for name, arguments in streams.items():
        assert lasting(daemon.events(name)) == lasting(run(*arguments, stream=name))


def test_a_client_written_from_the_protocol_page(daemon):
    samples = (conversation()[: 9 * RATE] * 32767).astype("<i2")
    with RawClient(daemon.ingest) as client:
        own = {"stream": "raw", "token": "secret"}
        opened = client.ask("open", **own, sample_rate=RATE, id=7)
        assert opened == {"v": 1, "type": "opened", "stream": "raw", "id": 7, "offset": 0, "window": 10 * RATE}
        for offset in (0, 3 * RATE, RATE, 5 * RATE):  # With repeats, as after a reconnection.
            client.send("audio", **own, offset=offset, samples=samples[offset : offset + 4 * RATE].tobytes())
        assert client.ask("end", **own, offset=len(samples)) == {
            "v": 1,
            "type": "ended",
            "stream": "raw",
            "offset": len(samples),
        }
        assert client.ask("open", **own, sample_rate=RATE, resume=True)["type"] == "ended"
    assert lasting(daemon.events("raw")) == lasting(run(samples, stream="raw"))


def test_the_backlog_is_bounded_reported_and_returns_to_zero(daemon):
    with daemon.sender("fast") as sender, daemon.control() as control, ThreadPoolExecutor(1) as pool:
        sending, backlogs = pool.submit(sender.send, np.tile(conversation(), 10)), []
        while not sending.done():
            backlogs.append(control.status()["streams"][0]["backlog"])
        assert 0 < max(backlogs) <= 10
        wait_for(lambda: control.status()["streams"][0]["backlog"] == 0)


def test_gaps_revisions_and_names_on_request(tmp_path):
    with Daemon("--voices", tmp_path / "voices") as daemon, daemon.control() as control:
        with daemon.sender("a") as sender:
            sender.send(conversation()[: 13 * RATE])
            sender.skip(25, "the line dropped")
            sender.wait(0.1)
            daemon.wait_until_heard(38)
            control.revise("a")
            cli("name", "a", "S2", "Bo", "--save", "--ingest", daemon.ingest)
            with pytest.raises(LcmStreamError, match="no speaker 'S7'"):
                control.name_speaker("a", "S7", "Nobody")
        events = daemon.events("a")
        assert (of_type(events, "gap")[0].start, of_type(events, "gap")[-1].end) == (13, 38)
        assert [len(revised.turns) for revised in of_type(events, "revised")] == [2, 2]
        assert_tiles(events, 38)
        (tmp_path / "voices" / "half.voice.json").write_text('{"version": 1, "na')
        daemon.send("b", conversation()[22 * RATE : 27 * RATE])
        assert [turn.name for turn in turns_of(daemon.events("b"))] == ["Bo"]
        assert "half.voice.json is not valid JSON" in daemon.log


# The last fault comes in the call that all streams share.
@pytest.mark.parametrize(
    ("method", "fault"), [("_route", "1 / 0"), ("_end", "1 / 0"), ("_route", "[(0, [(Bad(), 0)])]")]
)
def test_a_fault_in_one_stream_harms_no_other(method, fault, talk_events, tmp_path):
    patch = f"""
from lcm_stream import Diarizer
class Bad:
    push_all = staticmethod(lambda _: 1 / 0)
sound = Diarizer.{method}
def faulty(self, *rest):
    return {fault} if self._builder.stream == "bad" and self.heard > 8 else sound(self, *rest)
Diarizer.{method} = faulty
"""
    with (
        Daemon("--workers", 1, command=patched_command(tmp_path, patch)) as daemon,
        daemon.subscriber("bad") as subscriber,
    ):
        with daemon.sender("talk") as good:
            good.send(conversation()[: 20 * RATE])
            with pytest.raises(LcmStreamError, match="ZeroDivisionError"), daemon.sender("bad") as bad:
                until(subscriber, "status")
                bad.send(conversation())
            good.send(conversation()[20 * RATE :])
        events = until(subscriber, "end")
        assert [error.code for error in of_type(events, "error")] == ["engine_failed"]
        assert "ZeroDivisionError" in events[-1].note
        assert lasting(daemon.events("talk")) == lasting(talk_events)


def test_an_idle_stream_ends_with_its_labels():
    with Daemon("--idle-timeout", 1) as daemon:
        sender = daemon.sender("idle")
        sender.send(conversation()[: 4 * RATE])
        assert_tiles(daemon.events("idle"), 4)
        with pytest.raises(LcmStreamError, match="idle"), sender:
            sender.send(conversation())


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_stopping_flushes_the_last_labels(how, daemon):
    with daemon.subscriber() as subscriber:
        sender = daemon.sender("talk")
        events = until(subscriber, "status")
        sender.send(conversation()[: 9 * RATE])
        daemon.wait_until_heard(9)
        assert daemon.stop(how) == 0
        events += until(subscriber, "end")
    assert lasting(events) == lasting(run(conversation()[: 9 * RATE], stream="talk"))
    with pytest.raises(LcmStreamError, match="ended the stream early"), sender:
        sender.send(conversation()[9 * RATE :])


def test_ctrl_c_for_the_whole_group_spares_a_starting_worker():
    with Daemon(start_new_session=True) as daemon:
        os.killpg(daemon.process.pid, signal.SIGINT)
        assert daemon.process.wait(30) == 0
        assert "Traceback" not in daemon.log


def test_senders_share_two_daemons_and_one_subscriber_follows_both(daemon):
    with Daemon() as other, Subscriber([daemon.publish, other.publish]) as subscriber:
        ingests, samples = [daemon.ingest, other.ingest], conversation()[: 8 * RATE]
        names = {daemons_for(name, ingests[::-1])[0]: name for name in map("room{}".format, range(40))}
        for name in names.values():
            with Sender(name, RATE, ingest=ingests) as sender:
                sender.send(samples)
        events = until(subscriber, "end", 2)
        for ingest, name in names.items():
            assert subscriber.ingest_of(name) == ingest
            assert lasting(event for event in events if event.stream == name) == lasting(run(samples, stream=name))


@pytest.mark.parametrize("encoding", ["mulaw", "alaw"])
def test_telephone_audio_around_a_gap_longer_than_the_window(encoding, daemon):
    coded = io.BytesIO()
    soundfile.write(coded, conversation()[: 8 * RATE : 2], 8000, encoding[-4:].upper(), format="RAW")
    coded.seek(0)
    samples = soundfile.read(coded, samplerate=8000, channels=1, subtype=encoding[-4:].upper(), format="RAW")[0]
    own = {"stream": "call", "token": "secret"}
    with RawClient(daemon.ingest) as client:
        client.ask("open", **own, sample_rate=8000, encoding=encoding)
        client.send("gap", **own, offset=0, frames=45 * 8000)
        client.send("audio", **own, offset=45 * 8000, samples=coded.getvalue())
        assert client.ask("end", **own, offset=53 * 8000)["type"] == "ended"
    events = daemon.events("call")
    assert sum(gap.end - gap.start for gap in of_type(events, "gap")) == 45
    assert turns_of(events) == turns_of(run(np.pad(samples, (45 * 8000, 0)), 8000)) != []


def test_a_sender_picks_its_daemon_by_the_documented_rule():
    endpoints = [f"tcp://127.0.0.1:{port}" for port in (7001, 7002, 7003)]
    for name in map("room{}".format, range(20)):
        digests = {hashlib.sha256(f"{endpoint}/{name}".encode()).hexdigest(): endpoint for endpoint in endpoints}
        assert daemons_for(name, endpoints) == [digests[digest] for digest in sorted(digests, reverse=True)]


def test_streams_are_spread_over_the_usable_cores_and_nohup_is_honoured(tmp_path):
    patch = """
import signal, lcm_stream.base.threads as threads
threads.usable_cores = lambda: 2
signal.signal(signal.SIGHUP, signal.SIG_IGN)
"""
    with Daemon(command=patched_command(tmp_path, patch)) as daemon:
        daemon.process.send_signal(signal.SIGHUP)
        with daemon.sender("a"), daemon.sender("b"), daemon.sender("c"):
            assert len(daemon.workers()) == 2


@pytest.mark.parametrize("is_apart", [False, True])
def test_a_worker_tells_of_bad_samples_also_in_a_stream_that_it_keeps_apart(is_apart):
    spec, samples = pack_spec(PcmFormat(RATE, 1, "f32"), Settings()), np.full(RATE, np.nan, "<f4").tobytes()
    jobs = [("run", step, is_apart) for step in (["open", spec, "talk"], ["audio", samples])]
    _, heard = Engines("default", None).perform(jobs, lambda: None)
    assert "NaN" in heard.warning
    assert heard.blocks == 2
