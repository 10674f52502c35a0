"""Many real-time streams through one daemon on loopback, for docs/performance.md."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import psutil

from benchmarks.data import meetings
from benchmarks.report import machine, publish, table
from lcm_stream import End, Provisional, Status
from lcm_stream.base.clock import SAMPLE_RATE
from tests.support.processes import Daemon

SECONDS, CHUNKS_A_SECOND = 70, 4
CHUNK = SAMPLE_RATE // CHUNKS_A_SECOND


def feed(daemon: Daemon, streams: int, sent: dict[tuple[str, float], float]) -> None:
    """Streams start at random moments within five seconds."""
    recordings = [meeting.samples() for meeting in meetings("simulated")]
    senders = [daemon.sender(str(number)) for number in range(streams)]
    offsets = np.random.default_rng(0).uniform(0, 5, streams)
    chunks = range(SECONDS * CHUNKS_A_SECOND)
    began = time.monotonic()
    for due, number, chunk in sorted((offsets[n] + c / CHUNKS_A_SECOND, n, c) for n in range(streams) for c in chunks):
        time.sleep(max(0, began + due - time.monotonic()))
        # From when it was due, so that a sender which falls behind counts against the result.
        sent[str(number), (chunk + 1) / CHUNKS_A_SECOND] = began + due
        senders[number].send(recordings[number % len(recordings)][(number // 9 * 12 + chunk) * CHUNK :][:CHUNK])
    for sender in senders:
        sender.close()


def measure(streams: int, *options: str) -> list[Any]:
    sent: dict[tuple[str, float], float] = {}
    delays, backlogs, ended = [], np.zeros(2), 0
    with Daemon(*options) as daemon, daemon.subscriber() as subscriber, ThreadPoolExecutor(1) as pool:
        feeding = pool.submit(feed, daemon, streams, sent)
        while ended < streams and not (feeding.done() and feeding.exception()):
            event = subscriber.receive(1)
            if isinstance(event, Provisional) and event.heard < SECONDS:
                delays.append(time.monotonic() - sent[event.stream, event.heard])
            elif isinstance(event, Status) and event.heard < SECONDS:
                half = int(event.heard > SECONDS / 2)
                backlogs[half] = max(backlogs[half], event.backlog)
            ended += isinstance(event, End)
        feeding.result()
        processes = [main := psutil.Process(daemon.process.pid), *main.children()]
        cores = sum(sum(process.cpu_times()[:2]) for process in processes) / SECONDS
        megabytes = sum(process.memory_full_info().pss for process in processes) / 1e6
    median, worst = 1000 * np.percentile(delays, [50, 99])
    return [
        streams,
        f"{cores:.2f}",
        f"{megabytes:.0f}",
        f"{median:.0f}",
        f"{worst:.0f}",
        "{:.2f}, {:.2f}".format(*backlogs),
    ]


def start_up() -> float:
    """From starting the daemon until it has acknowledged a stream's first audio."""
    began = time.perf_counter()
    with Daemon() as daemon:
        daemon.send("first", np.zeros(SAMPLE_RATE, np.float32))
        return time.perf_counter() - began


def main() -> None:
    rows = [["no", *measure(streams)] for streams in (1, 100)]
    with tempfile.TemporaryDirectory() as state:
        rows.append(["yes", *measure(100, "--state", state)])
    header = [
        "`--state`",
        "Streams",
        "cores used",
        "MB",
        "median ms to an event",
        "99th percentile",
        "worst backlog in s, by half",
    ]
    seconds = np.median([start_up() for _ in range(5)])
    ready = f"From its start, the daemon has labelled a first second of audio after {seconds:.2f} s."
    publish("performance.md", "load", f"{table(header, rows)}\n\n{ready} On {machine()}, shared with the senders.")


if __name__ == "__main__":
    main()
