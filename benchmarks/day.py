"""A stream of 24 hours, for docs/performance.md: is the cost flat, and is an early speaker still known?"""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.data import meetings
from benchmarks.report import publish, table
from benchmarks.runners.own_runner import peak_megabytes
from lcm_stream import Diarizer, Event, Final
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE

HOURS, SHOWN_HOURS = 24, (1, 2, 6, 12, 24)
CHUNK_SECONDS, VISIT_CHUNKS = 10, 3
HOUR_CHUNKS = 3600 // CHUNK_SECONDS


def chunks() -> Iterator[Floats]:
    """One meeting over and over, at shifting offsets. A visitor speaks for 30 s at the start and again at the end."""
    by_name, size = {meeting.name: meeting for meeting in meetings("simulated")}, CHUNK_SECONDS * SAMPLE_RATE
    meeting, visitor = by_name["near4b"].samples(), by_name["solo1"].samples()
    yield from visitor[: VISIT_CHUNKS * size].reshape(-1, size)
    for number in range(HOURS * HOUR_CHUNKS - 2 * VISIT_CHUNKS):
        yield meeting[number * size % (len(meeting) - size - 137) :][:size]
    yield from visitor[VISIT_CHUNKS * size : 2 * VISIT_CHUNKS * size].reshape(-1, size)


def main() -> None:
    diarizer, spent, rows = Diarizer(), np.zeros((HOURS, HOUR_CHUNKS)), []
    moments, at_moments, labels = (15, HOURS * 3600 - 15), dict[float, str](), set[str]()

    def take(events: list[Event]) -> None:
        for turn in (turn for event in events if isinstance(event, Final) for turn in event.turns):
            labels.add(turn.speaker)
            at_moments.update({moment: turn.speaker for moment in moments if turn.start <= moment < turn.end + 5})

    for number, chunk in enumerate(chunks()):
        began = time.process_time()
        events = diarizer.push(chunk)
        spent.flat[number] = time.process_time() - began
        take(events)
        hour, rest = divmod(number + 1, HOUR_CHUNKS)
        if not rest and hour in SHOWN_HOURS:
            cost = [f"{spent[hour - 1].sum():.1f}", f"{spent[hour - 1].sum() / spent[0].sum():.2f}"]
            rows.append([hour, *cost, f"{len(diarizer.checkpoint()) / 1e6:.2f}", f"{peak_megabytes():.0f}"])
    take(diarizer.flush())
    first, last = (at_moments[moment] for moment in moments)
    verdict = f"The visitor is {first} at the start and {last} at the end; {len(labels)} labels are given, to 5 people."
    header = ["Hour", "CPU s", "times the first hour", "checkpoint MB", "peak MB"]
    publish("performance.md", "day", f"{table(header, rows)}\n\n{verdict}")


if __name__ == "__main__":
    main()
