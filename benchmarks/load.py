"""Many real-time streams through one daemon on loopback, for docs/performance.md.

`python -m benchmarks.load STREAMS SECONDS` makes a smaller trial, and leaves the page as it is.
"""

import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import msgpack
import numpy as np
import zmq

from benchmarks.data import meetings
from benchmarks.report import machine, publish, table
from lcm_stream import Diarizer
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_SAMPLES, BLOCK_SECONDS, SAMPLE_RATE
from lcm_stream.base.memory import keep_freed_memory
from tests.support.processes import Daemon, RawClient

STREAMS, SECONDS, SECONDS_ALONE = 250, 60, 15
STARTING_SECONDS = 3  # Streams start at random moments within these, which are not measured.
CHUNKS_A_SECOND = 4
CHUNK = SAMPLE_RATE // CHUNKS_A_SECOND
BATCHES = (1, 16)  # Streams that the engine alone gets at once: as from `push`, and as many as it is fastest with.


def audio_of(stream: int) -> Floats:
    recordings = meetings("simulated")
    later, which = divmod(stream, len(recordings))
    return recordings[which].samples()[3 * later * SAMPLE_RATE :]


@dataclass
class Traffic:
    """Senders and a subscriber in one thread, with nothing but the protocol, since they share the daemon's cores."""

    senders: list[RawClient]
    subscriber: zmq.Socket
    seconds: int
    labelled: dict[str, float] = field(default_factory=dict)  # Seconds of each stream.
    delays: list[float] = field(default_factory=list)
    backlogs: list[float] = field(default_factory=lambda: [0.0, 0.0])

    def __post_init__(self) -> None:
        self._audio = [audio_of(stream) for stream in range(len(self.senders))]
        self._starts = np.random.default_rng(0).uniform(0, STARTING_SECONDS, len(self.senders)).tolist()
        chunks = range(self.seconds * CHUNKS_A_SECOND)
        due = [(start + c / CHUNKS_A_SECOND, n, c) for n, start in enumerate(self._starts) for c in chunks]
        self._due = sorted(due, reverse=True)
        self._began = time.monotonic()

    def run_until(self, until: float) -> None:
        while (now := time.monotonic() - self._began) < until:
            while self._due and self._due[-1][0] <= now:
                _, stream, chunk = self._due.pop()
                samples = self._audio[stream][chunk * CHUNK :][:CHUNK].tobytes()
                self.senders[stream].send("audio", stream=str(stream), token="t", offset=chunk * CHUNK, samples=samples)
            self._take_events()
            time.sleep(0.002)

    def _take_events(self) -> None:
        while self.subscriber.get(zmq.EVENTS):
            _, event = self.subscriber.recv(), msgpack.unpackb(self.subscriber.recv())
            if event["type"] == "provisional":
                # From when it was due, so that a sender which falls behind counts against the result.
                due = self._began + self._starts[int(event["stream"])] + event["heard"] - 1 / CHUNKS_A_SECOND
                self.delays.append(time.monotonic() - due)
                self.labelled[event["stream"]] = event["heard"]
            elif event["type"] == "status":
                half = time.monotonic() - self._began > self.seconds / 2
                self.backlogs[half] = max(self.backlogs[half], event["backlog"])


def spent(daemon: Daemon) -> np.ndarray:
    """Return the CPU seconds of all the daemon's processes, those spent in the engine, and the blocks so far."""
    with daemon.control() as control:
        counts = control.status()["counts"]
    if counts["refused_requests"] or counts["worker_restarts"]:
        raise SystemExit(f"the daemon did not keep up: {counts}")
    cpu = sum(sum(process.cpu_times()[:2]) for process in daemon.processes())
    return np.array([cpu, counts["engine_cpu_seconds"], counts["audio_seconds"] / BLOCK_SECONDS])


def measure(streams: int, seconds: int, alone: list[float], *options: str) -> list[Any]:
    with Daemon(*options) as daemon, ExitStack() as stack:
        senders = [stack.enter_context(RawClient(daemon.ingest)) for _ in range(streams)]
        subscriber = stack.enter_context(zmq.Context.instance().socket(zmq.SUB))
        subscriber.subscribe("")
        subscriber.connect(daemon.publish)
        for stream, sender in enumerate(senders):
            sender.send("open", stream=str(stream), token="t", sample_rate=SAMPLE_RATE, encoding="f32")
        for sender in senders:
            sender.receive(skipping=["opened"])
        traffic = Traffic(senders, subscriber, seconds)
        traffic.run_until(STARTING_SECONDS)
        with ThreadPoolExecutor(1) as pool:  # The traffic must not wait for the answer.
            before = pool.submit(spent, daemon)
            traffic.run_until(seconds)
            after = pool.submit(spent, daemon)
            traffic.run_until(seconds + STARTING_SECONDS + 1)
        megabytes = sum(process.memory_full_info().pss for process in daemon.processes()) / 1e6
    if missing := round((streams * seconds - sum(traffic.labelled.values())) / BLOCK_SECONDS):
        print(f"{missing} blocks had no event a second after the end; they count as endless delays", file=sys.stderr)
    cpu, engine, blocks = after.result() - before.result()
    median, worst = 1000 * np.percentile(traffic.delays + [np.inf] * missing, [50, 99], method="nearest")
    cost = [cpu / (seconds - STARTING_SECONDS), 1000 * cpu / blocks, cpu / engine, *(cpu / blocks / alone)]
    whole = [f"{value:.0f}" for value in (megabytes, median, worst)]
    return [streams, *(f"{value:.2f}" for value in cost), *whole, "{:.2f}, {:.2f}".format(*traffic.backlogs)]


def engine_alone(streams: int, seconds: int, at_once: int) -> float:
    """Return the CPU seconds of a block, for the same streams in a loop that does nothing else."""
    keep_freed_memory()
    every = [(Diarizer(), audio_of(stream)[:, None]) for stream in range(streams)]
    batches = [every[first : first + at_once] for first in range(0, streams, at_once)]
    starts = range(0, seconds * SAMPLE_RATE, BLOCK_SAMPLES)
    began = time.process_time()
    for start, batch in product(starts, batches):
        Diarizer.push_together([(each, each.cutter.cut(audio[start:][:BLOCK_SAMPLES])) for each, audio in batch])
    return (time.process_time() - began) / len(starts) / streams


def start_up() -> float:
    """From starting the daemon until it has acknowledged a stream's first audio."""
    began = time.perf_counter()
    with Daemon() as daemon:
        daemon.send("first", np.zeros(SAMPLE_RATE, np.float32))
        return time.perf_counter() - began


def main() -> None:
    is_trial = len(sys.argv) > 1
    streams, seconds = map(int, sys.argv[1:]) if is_trial else (STREAMS, SECONDS)
    alone = [engine_alone(streams, seconds, at_once) for at_once in BATCHES]
    rows = [] if is_trial else [["no", *measure(1, SECONDS_ALONE, alone)]]
    rows.append(["no", *measure(streams, seconds, alone)])
    with tempfile.TemporaryDirectory() as state:
        rows.append(["yes", *measure(streams, seconds, alone, "--state", state)])
    header = ["`--state`", "Streams", "cores used", "ms a block", "times the engine in it"]
    header += [f"times the engine alone, {at_once} at once" for at_once in BATCHES]
    header += ["MB", "median ms to an event", "99th percentile", "worst backlog in s, by half"]
    text = (
        f"{table(header, rows)}\n\nThe engine alone takes {1000 * alone[0]:.2f} and {1000 * alone[1]:.2f} ms a block."
    )
    if is_trial:
        print(text)
        return
    ready = f"the daemon has labelled a first second of audio after {np.median([start_up() for _ in range(5)]):.2f} s"
    publish("performance.md", "load", f"{text} From its start, {ready}. On {machine()}, shared with the senders.")


if __name__ == "__main__":
    main()
