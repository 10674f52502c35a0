"""The bytes that a daemon with stored state writes for one stream, for docs/operations.md."""

import tempfile
from collections.abc import Iterator
from itertools import count

import numpy as np
import soxr

from benchmarks.report import publish, table
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_SECONDS
from tests.support.audio import RATE, conversation
from tests.support.processes import Daemon, RawClient

AGE_SECONDS, MEASURED_SECONDS = 720, 600
PIECES_A_SECOND = 10
# Each has a rate, channels and settings, and is sent as 32-bit floats.
CASES = {
    "16 kHz mono": (16_000, 1, {}),
    "48 kHz stereo": (48_000, 2, {}),
    "48 kHz, two separate channels": (48_000, 2, {"layout": "separate"}),
}


def pieces(rate: int, channels: int) -> Iterator[Floats]:
    """The conversation over and over. Each channel has noise of its own, so that none repeats another."""
    mono, size = soxr.resample(conversation()[: 36 * RATE], RATE, rate), rate // PIECES_A_SECOND
    frames = mono[:, None] + 1e-3 * np.random.default_rng(0).standard_normal((len(mono), channels), np.float32)
    return (frames[start % len(frames) :][:size] for start in count(0, size))


def written_a_second(rate: int, channels: int, settings: dict[str, str], age: int, seconds: int) -> float:
    """Return the bytes for each second of audio, after `age` seconds of it.

    Each block waits for the last one's acknowledgement, and so has a commit of its own, as it would in real time.
    """
    own, audio, sent, totals = {"stream": "mic", "token": "mine"}, pieces(rate, channels), 0, []
    with tempfile.TemporaryDirectory() as state, Daemon("--state", state) as daemon, RawClient(daemon.ingest) as client:
        client.ask("open", **own, sample_rate=rate, channels=channels, encoding="f32", settings=settings)
        for until in (age, age + seconds):
            while sent < until * rate:
                client.send("audio", **own, offset=sent, samples=(piece := next(audio)).tobytes())
                sent += len(piece)
                while sent % (BLOCK_SECONDS * rate) == 0 and client.receive()["offset"] <= sent - BLOCK_SECONDS * rate:
                    pass
            totals.append(daemon.written_bytes())
    return (totals[1] - totals[0]) / seconds


def main() -> None:
    rows = []
    for name, (rate, channels, settings) in CASES.items():
        if not (written := written_a_second(rate, channels, settings, AGE_SECONDS, MEASURED_SECONDS)):
            raise SystemExit("no bytes were counted: TMPDIR must be on a disk")
        rows.append([name, round(4 * rate * channels / 1000), round(written / 1000), written * 86_400 / 1e9])
    publish("operations.md", "writes", table(["Stream", "kB a second sent", "written", "GB a day"], rows))


if __name__ == "__main__":
    main()
