"""Measures `--layout auto` on calls, video calls and stereo recordings, and writes docs/channels.md's tables.

python -m benchmarks.channels

The constants were chosen on calls with even seeds. These have odd ones, and so other voices.
"""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

import numpy as np
import soundfile
import soxr

from benchmarks.calls import Call, parted, two_parties, video_call
from benchmarks.data import Meeting, meetings
from benchmarks.report import machine, publish, table
from lcm_stream import Diarizer, Settings, Timeline, Turn, diarize
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.scoring.der import Errors, diarization_errors

_PAGE = "channels.md"
_SEEDS = (1, 3, 5, 7)
_LINES = {
    "No leakage": (None, False),
    "Leakage 15 dB down": (15, False),
    "Leakage 15 dB down, 8 kHz µ-law": (15, True),
}
_SHORTEST_CONVERSATION = 50  # Seconds.
_VIDEO_CALLS = {"No echo": (None,), "Echo throughout": (0,), "Echo from 40 s on": (40,)}
_COLUMNS = [
    f"{command}: {figure}" for command in ("`replay`", "`diarize`") for figure in ("right count", "DER", "confusion")
]


def streamed(call: Call, layout: str = "auto") -> list[Turn]:
    """Return the final turns, with the audio given a second at a time."""
    diarizer = Diarizer(call.sample_rate, Settings(layout=layout))
    chunks = np.split(call.samples, range(call.sample_rate, len(call.samples), call.sample_rate))
    return Timeline([event for chunk in chunks for event in diarizer.push(chunk)] + diarizer.flush()).turns()


def whole(call: Call, layout: str = "auto") -> list[Turn]:
    return diarize(call.samples, call.sample_rate, Settings(layout=layout))


def row(name: str, calls: Sequence[Call], layout: str = "auto") -> list[object]:
    cells: list[object] = [name]
    for run in (streamed, whole):
        pairs = [(call.turns, run(call, layout)) for call in calls]
        right = sum(_people(truth) == _people(found) for truth, found in pairs)
        errors = sum((diarization_errors(truth, found) for truth, found in pairs), Errors()).percent()
        cells += [f"{right} of {len(calls)}", errors["der"], errors["confusion"]]
    return cells


def stereo_rows(meeting: Call) -> list[list[object]]:
    mono = meeting.samples[:, :1]
    return [
        row("The real stereo meeting", [meeting]),
        row("The same, `--layout mix`", [meeting], "mix"),
        row("Its left channel, as mono", [Call(mono, meeting.turns, meeting.sample_rate)]),
        row("That, saved as stereo", [Call(mono.repeat(2, axis=1), meeting.turns, meeting.sample_rate)]),
    ]


def cost_table(meeting: Call) -> str:
    """Each is set beside its own mix-down, the least of several alternating runs."""
    call, length = two_parties(_SEEDS[0], 15), 40 * SAMPLE_RATE
    inputs = {
        "A call with leakage": call.samples,
        "A video call with echo": video_call(_SEEDS[0], 0).samples,
        "The stereo meeting": soxr.resample(meeting.samples, meeting.sample_rate, SAMPLE_RATE),
        "Mono saved as stereo": call.samples.mean(axis=1, keepdims=True).repeat(2, axis=1),
    }
    rows = []
    for name, samples in inputs.items():
        pair, ratios = (Call(samples[:length], []), Call(samples[:length].mean(axis=1), [])), []
        for run in (streamed, whole):
            two, one = np.min([[_cpu_seconds(partial(run, each)) for each in pair] for _ in range(3)], axis=0)
            ratios.append(f"{two / one:.2f}")
        rows.append([name, *ratios])
    header = ["CPU of two channels over that of one", "`replay`", "`diarize`"]
    return f"{table(header, rows)}\n\nMeasured on {machine()}."


def _cpu_seconds(work: partial[list[Turn]]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def _people(turns: Iterable[Turn]) -> int:
    return len({turn.speaker for turn in turns})


def conversations_of_two() -> list[Meeting]:
    """Return those that are long enough, and whose reference covers all of them."""
    every = [meeting for kind in ("real", "varied", "interviews") for meeting in meetings(kind)]
    return [m for m in every if m.speakers == 2 and m.turns[-1].end > _SHORTEST_CONVERSATION and not m.uem]


def calls_table(
    title: str, make: Callable[..., Call], sources: Sequence[object], kinds: Mapping[str, Sequence[object]]
) -> str:
    """`make` takes a source, and then a kind's arguments."""
    rows = [row(kind, calls := [make(source, *how) for source in sources]) for kind, how in kinds.items()]
    return table([title, *_COLUMNS], [*rows, row("The last, `--layout mix`", calls, "mix")])


def main() -> None:
    (real,) = meetings("stereo")
    samples, rate = soundfile.read(real.path, dtype="float32")
    meeting = Call(samples, real.turns, rate)
    publish(_PAGE, "cost", cost_table(meeting))
    publish(_PAGE, "stereo", table(["One room", *_COLUMNS], stereo_rows(meeting)))
    publish(_PAGE, "calls", calls_table("Two parties", two_parties, _SEEDS, _LINES))
    publish(_PAGE, "real-calls", calls_table("Two parties", parted, conversations_of_two(), _LINES))
    publish(_PAGE, "video-calls", calls_table("Microphone and output", video_call, _SEEDS, _VIDEO_CALLS))


if __name__ == "__main__":
    main()
