"""Kills and malformed messages, against a daemon of our own on loopback, for docs/operations.md."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import msgpack
import numpy as np

from benchmarks.report import publish, table
from lcm_stream import End, Event, Final, Status
from tests.support.audio import RATE, conversation, run
from tests.support.processes import Daemon, RawClient, free_port, wait_for

KILLS, MALFORMED = 200, 10_000
PATIENCE = 180  # Seconds, for a machine that is busy with other work.


LAUNCHER = "from benchmarks.forking import launch; launch()"


class ForkedDaemon(Daemon):
    """The real `serve` command, quick to start again. `start` does not wait for it to be ready."""

    def __init__(self, folder: Path) -> None:
        self.ingest, self.publish = (f"tcp://127.0.0.1:{free_port()}" for _ in range(2))
        self._senders = []
        serve = ["serve", "--state", folder / "state", "--ingest", self.ingest, "--publish", self.publish]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-c", LAUNCHER, *serve, "--log-level", "warning"]
        self._launcher = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
        self.start()
        with self.control(timeout=PATIENCE) as control:
            control.status()

    def __exit__(self, *_: object) -> None:
        self.kill()
        self._launcher.communicate()

    def start(self) -> None:
        os.write(self._launcher.stdin.fileno(), b"\n")
        self._pid = int(self._launcher.stdout.readline())

    def kill(self) -> None:
        os.kill(self._pid, signal.SIGKILL)
        if (status := int(self._launcher.stdout.readline())) != signal.SIGKILL:
            raise RuntimeError(f"the daemon had ended by itself, with status {status}")


def follow(daemon: Daemon, events: list[Event]) -> None:
    with daemon.subscriber("good") as subscriber:
        while event := subscriber.receive(PATIENCE):
            events.append(event)
            if isinstance(event, End):
                break


def feed_while(daemon: Daemon, busy: list[bool]) -> int:
    """The conversation over and over, at 20 times real time. Returns how many seconds of it."""
    seconds = 0
    with daemon.sender("good", timeout=PATIENCE) as sender:
        while busy:
            sender.send(conversation()[seconds % 36 * RATE :][:RATE])
            sender.wait(0.05)
            seconds += 1
    return seconds


def compare(events: list[Event], seconds: int, stream: str = "good") -> list[int]:
    """The finals that an undisturbed run has, and how many of them were lost, changed or repeated."""
    whole = np.resize(conversation()[: 36 * RATE], seconds * RATE)
    expected = {event.seq: event for event in run(whole, stream=stream) if isinstance(event, Final)}
    found = [event for event in events if isinstance(event, Final)]
    numbers = {event.seq for event in found}
    return [
        len(expected),
        len(expected.keys() - numbers),
        sum(expected.get(e.seq) != e for e in found),
        len(found) - len(numbers),
    ]


def kill_at_random(daemon: Daemon, events: list[Event], rng: np.random.Generator) -> str:
    def wait_for_new_labels() -> None:
        """Wait for an event beyond those that the daemon found in its store."""
        with daemon.control(timeout=PATIENCE) as control:
            stored = max((stream["seq"] for stream in control.status()["streams"]), default=0)
        wait_for(lambda: any(event.seq > stored and not isinstance(event, Status) for event in events[-9:]), PATIENCE)

    recovery = 0.0
    for number in range(KILLS):
        began = time.monotonic()
        if number % 5 == 4:
            time.sleep(rng.uniform(0, recovery))
        else:
            wait_for_new_labels()
            recovery = time.monotonic() - began
            time.sleep(rng.uniform(0, 0.2))
        daemon.kill()
        daemon.start()
        print(f"\r{number + 1} kills", end="", file=sys.stderr, flush=True)
    return f"{KILLS} times `kill -9`"


def send_malformed(daemon: Daemon, _: list[Event], rng: np.random.Generator) -> str:
    valid = {"v": 1, "type": "audio", "stream": "good", "token": "a guess", "offset": 0, "samples": b"\0" * 64}
    wrong = [None, -1, 2**63, 0.5, float("nan"), "", "x" * 999, b"\xff", [], {"a": 1}, True, msgpack.ExtType(1, b"")]
    refused = 0
    with RawClient(daemon.ingest) as client:
        for number in range(MALFORMED):
            packed = bytearray(msgpack.packb(valid))
            packed[rng.integers(len(packed))] = rng.integers(256)
            retyped = msgpack.packb(valid | {str(rng.choice(list(valid))): wrong[rng.integers(len(wrong))]})
            kinds = [
                [rng.bytes(rng.integers(200))],
                [packed],
                [packed[: rng.integers(len(packed))]],
                [retyped],
                [packed] * 3,
            ]
            client.socket.send_multipart([b"\0" * (2 << 20)] if number % 500 == 0 else kinds[number % len(kinds)])
            refused += client.receive()["type"] == "error"
    return f"{MALFORMED:,} malformed messages, {refused:,} answered with an error"


def main() -> None:
    rows = []
    for disturb in (kill_at_random, send_malformed):
        with (
            tempfile.TemporaryDirectory() as folder,
            ForkedDaemon(Path(folder)) as daemon,
            ThreadPoolExecutor() as pool,
        ):
            busy, events = [True], []
            following, feeding = pool.submit(follow, daemon, events), pool.submit(feed_while, daemon, busy)
            try:
                wait_for(lambda events=events: events)
                what = disturb(daemon, events, np.random.default_rng(0))
            finally:
                busy.clear()
            seconds = feeding.result()
            following.result()
            rows.append([what, *compare(events, seconds)])
    publish(
        "operations.md", "resilience", table(["While a stream ran", "its finals", "lost", "changed", "repeated"], rows)
    )


if __name__ == "__main__":
    main()
