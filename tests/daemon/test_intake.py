"""Which audio is journalled and acknowledged, and that it is enough to go on exactly."""

import random
import time
import zlib

import numpy as np
import pytest
import soxr

from lcm_stream import Diarizer, Settings
from lcm_stream.audio.samples import PcmFormat
from lcm_stream.service.intake import Pace
from lcm_stream.service.storage.store import Run
from lcm_stream.service.streaming import stream as streams
from lcm_stream.service.streaming.stream import Stream, Task
from lcm_stream.service.workers.engines import Engines, pack_spec, packed
from tests.support.audio import RATE, conversation
from tests.support.processes import Daemon, RawClient, lasting


class Bench:
    """A stream and its engine, with a list for a journal."""

    def __init__(self, pcm):
        self.record = Run("run", "talk", "owner", pack_spec(pcm, Settings()), 0.0)
        self.journal, self.events = [], []
        self.restart()

    def restart(self, only_the_worker=False):
        self.stream = self.stream if only_the_worker else Stream(self.record)
        self.engines = Engines("default", None)
        first = [Task(step, replayed=True) for step in self.journal] or [Task(["open", self.record.spec, "talk"])]
        self.stream.start_from(first)

    def work(self):
        while self.stream.waiting:
            task = self.stream.waiting.popleft()
            (outcome,) = self.engines.perform([("run", task.step, False)], lambda: None)
            assert outcome.fault is None
            if task.replayed:
                assert all(event in self.events for event in outcome.events)
                continue
            self.events += outcome.events
            steps = self.stream.count_as_processed(task, outcome)
            self.journal = steps if outcome.checkpoint else self.journal + steps
            if self.stream.is_due_a_checkpoint:
                self.stream.ask_for_checkpoint()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "pcm", [PcmFormat(48_000, 2, "f32"), PcmFormat(44_100), PcmFormat(22_051), PcmFormat(8000)], ids=str
)
def test_a_stream_goes_on_exactly_from_any_crash(pcm, seed, monkeypatch):
    monkeypatch.setattr(streams, "_CHECKPOINT_SECONDS", 2)
    monkeypatch.setattr(streams, "_CHECKPOINT_BYTES_A_SECOND", 1e9)
    rng, rate = random.Random(seed), pcm.sample_rate
    mono = soxr.resample(conversation()[: 8 * RATE], RATE, rate)
    frames = np.column_stack([mono, np.roll(mono, 3)][: pcm.channels])
    frames = frames if pcm.encoding == "f32" else (frames * 32767).astype("<i2")
    alone, expected, pieces, offset = Diarizer(rate, stream="talk"), [], {}, 0
    while offset < len(frames):
        piece = frames[offset : offset + rng.choice([1, rate // 50, rate // 10, rate // 2, rng.randrange(1, rate)])]
        pieces[offset] = len(piece) if rng.random() < 0.1 else piece.tobytes()
        expected += alone.skip(len(piece) / rate) if isinstance(pieces[offset], int) else alone.push(piece)
        offset += len(piece)

    bench, crashes = Bench(pcm), 0
    while (offset := bench.stream.received) < len(frames):
        if isinstance(piece := pieces[offset], int):  # Only a piece's edge is ever asked for.
            bench.stream.take_gap(offset, piece, "lost")
        else:
            bench.stream.take_audio(offset, piece)
        if rng.random() < 0.1:
            bench.stream.settle()
        if rng.random() < 0.8:
            bench.work()
        if rng.random() < 0.2 and (crashes := crashes + 1) < 10:
            bench.restart(only_the_worker=rng.random() < 0.4)
    bench.stream.settle()
    bench.work()
    # A few wrong samples would seldom change an event.
    (outcome,) = bench.engines.perform([("run", ["checkpoint"], False)], lambda: None)
    assert zlib.crc32(outcome.checkpoint) == zlib.crc32(alone.checkpoint())
    bench.stream.close()
    bench.work()
    assert crashes
    assert (bench.events, bench.record.frames) == (packed(expected + alone.flush()), len(frames))


def test_a_gap_in_the_place_of_what_was_heard_but_not_acknowledged_keeps_times_true():
    bench = Bench(PcmFormat(RATE, 1, "f32"))
    for offset in range(0, 2 * RATE, RATE // 4):
        bench.stream.take_audio(offset, conversation()[offset : offset + RATE // 4].tobytes())
        bench.work()
    assert (bench.record.frames, bench.record.heard) == (1.75 * RATE, 2)
    bench.restart()
    bench.stream.take_gap(bench.record.frames, RATE, "lost")
    bench.work()
    assert (bench.record.frames, bench.record.heard) == (2.75 * RATE, 2.75)


@pytest.mark.parametrize(("waits", "delays", "settled"), [(True, 4, 14_396), (False, 0, 22)])
def test_a_sender_that_waits_is_seldom_kept_waiting_and_a_stall_costs_little(waits, delays, settled, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    pace, counts = Pace(PcmFormat(RATE)), [0, 0]
    for second in range(3 * 3600 + 3600 * waits):
        now[0] += 0.01
        if pace.note_piece(second * RATE, RATE):
            assert pace.patience < 1
            counts[1] += 1
        elif waits or second in (100, 5000):
            now[0] += 1.3
            assert pace.has_just_paused(now[0])
            pace.note_all_acknowledged()
            counts[0] += waits
    assert counts == pytest.approx([delays, settled], abs=1)


def test_a_slow_worker_is_not_taken_for_a_senders_pause(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    bench = Bench(PcmFormat(48_000, 2, "f32"))
    stream = bench.stream
    stream.take_audio(0, bytes(8 * 30_000))
    for now[0] in (2.0, 4.0):
        stream.settle_if_paused(now[0])
    bench.work()
    now[0] = 6.0  # The commit is slow too.
    stream.settle_if_paused(now[0])
    bench.work()
    assert bench.journal[-1][0] == "blocks"  # No raw audio follows them.
    stream.settle_if_paused(7.3)
    bench.work()
    assert bench.record.frames == 30_000


def test_each_piece_of_a_sender_that_waits_gets_one_acknowledgement_and_outlives_a_kill(tmp_path):
    own, samples, piece = {"stream": "talk", "token": "mine"}, conversation()[: 3 * RATE], 3000
    with Daemon("--state", tmp_path) as daemon:
        with RawClient(daemon.ingest) as client:
            client.ask("open", **own, sample_rate=RATE, encoding="f32")
            assert client.receive()["offset"] == 0
            for offset in range(0, len(samples), piece):
                client.send("audio", **own, offset=offset, samples=samples[offset : offset + piece].tobytes())
                assert client.receive()["offset"] == offset + piece
        daemon.kill()
        daemon.start()
        with RawClient(daemon.ingest) as client:
            assert client.ask("end", **own, offset=len(samples))["type"] == "ended"
        alone = Diarizer(stream="talk")
        assert lasting(daemon.events("talk")) == lasting(alone.push(samples) + alone.flush())
