"""Kills and malformed messages, against a daemon of our own on loopback, for docs/operations.md."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import msgpack
import numpy as np

from benchmarks.report import publish, table
from lcm_stream import End, Event, Final
from tests.support.audio import RATE, conversation, run
from tests.support.processes import Daemon, RawClient

KILLS, MALFORMED = 50, 10_000


def follow(daemon: Daemon) -> list[Event]:
    events: list[Event] = []
    with daemon.subscriber("good") as subscriber:
        for event in subscriber:
            events.append(event)
            if isinstance(event, End):
                break
    return events


def feed_while(daemon: Daemon, busy: list[bool]) -> int:
    """The conversation over and over, at 20 times real time. Returns how many seconds of it."""
    seconds = 0
    with daemon.sender("good", timeout=120) as sender:
        while busy:
            sender.send(conversation()[seconds % 36 * RATE :][:RATE])
            sender.wait(0.05)
            seconds += 1
    return seconds


def compare(events: list[Event], seconds: int) -> list[int]:
    """The finals that an undisturbed run has, and how many of them were lost, changed or repeated."""
    whole = np.resize(conversation()[: 36 * RATE], seconds * RATE)
    expected = {event.seq: event for event in run(whole, stream="good") if isinstance(event, Final)}
    found = [event for event in events if isinstance(event, Final)]
    numbers = {event.seq for event in found}
    return [
        len(expected),
        len(expected.keys() - numbers),
        sum(expected.get(e.seq) != e for e in found),
        len(found) - len(numbers),
    ]


def kill_at_random(daemon: Daemon, rng: np.random.Generator) -> str:
    for _ in range(KILLS):
        time.sleep(rng.uniform(0, 3))
        daemon.kill()
        daemon.start()
    return f"{KILLS} times `kill -9`"


def send_malformed(daemon: Daemon, rng: np.random.Generator) -> str:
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
        with tempfile.TemporaryDirectory() as state, Daemon("--state", state) as daemon, ThreadPoolExecutor() as pool:
            busy = [True]
            following, feeding = pool.submit(follow, daemon), pool.submit(feed_while, daemon, busy)
            try:
                what = disturb(daemon, np.random.default_rng(0))
            finally:
                busy.clear()
            seconds = feeding.result()
            rows.append([what, *compare(following.result(), seconds)])
    publish(
        "operations.md", "resilience", table(["While a stream ran", "its finals", "lost", "changed", "repeated"], rows)
    )


if __name__ == "__main__":
    main()
