"""A stream of eight hours, for docs/performance.md: is the cost flat, and is an early speaker still known?"""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.data import meetings
from benchmarks.report import publish, table
from benchmarks.runners.own_runner import peak_megabytes
from lcm_stream import Diarizer, Timeline
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_SAMPLES, SAMPLE_RATE

HOURS, HOUR_BLOCKS = 8, 7200
VISIT_BLOCKS = 60


def blocks() -> Iterator[Floats]:
    """One meeting over and over, at shifting offsets. A visitor speaks for 30 s at the start and again at the end."""
    by_name = {meeting.name: meeting for meeting in meetings("simulated")}
    meeting, visitor = by_name["near4b"].samples(), by_name["solo1"].samples()
    for block in range(HOURS * HOUR_BLOCKS):
        if VISIT_BLOCKS <= block < HOURS * HOUR_BLOCKS - VISIT_BLOCKS:
            yield meeting[block * BLOCK_SAMPLES % (len(meeting) - SAMPLE_RATE - 137) :][:BLOCK_SAMPLES]
        else:
            yield visitor[block % (2 * VISIT_BLOCKS) * BLOCK_SAMPLES :][:BLOCK_SAMPLES]


def main() -> None:
    diarizer, timeline = Diarizer(), Timeline()
    spent, rows = np.zeros((HOURS, HOUR_BLOCKS)), []
    for number, block in enumerate(blocks()):
        began = time.process_time()
        events = diarizer.push(block)
        spent.flat[number] = time.process_time() - began
        for event in events:
            timeline.add(event)
        hour, rest = divmod(number + 1, HOUR_BLOCKS)
        if not rest and hour in (1, 2, 4, HOURS):
            mean = spent[hour - 1].mean()
            rows.append([hour, f"{1000 * mean:.2f}", f"{mean / spent[0].mean():.2f}", f"{peak_megabytes():.0f}"])
    for event in diarizer.flush():
        timeline.add(event)
    turns = timeline.turns()
    first, last = (next(turn.speaker for turn in turns if turn.end > moment) for moment in (15, HOURS * 3600 - 15))
    found = len(timeline.talk_time())
    verdict = f"The visitor is {first} at the start and {last} at the end; {found} people are found, of 5."
    publish(
        "performance.md",
        "day",
        f"{table(['Hour', 'ms a block', 'times the first hour', 'peak MB'], rows)}\n\n{verdict}",
    )


if __name__ == "__main__":
    main()
