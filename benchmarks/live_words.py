"""How soon `live --whisper` shows a turn's words, and whether its labels are later for it.

    python -m benchmarks.live_words [WHISPER]

It plays the demo into a virtual microphone, without Whisper and then with it. The default model is the tests' tiny.en.
"""

import json
import os
import signal
import statistics
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np
import scipy.signal
import soundfile

from benchmarks.report import machine, publish, table
from lcm_stream.files.audio.reading import read_mono
from tests.support.audio import RATE, REFERENCE, conversation
from tests.support.processes import start, wait_for
from tests.support.pulse import VirtualMicrophone
from tests.support.words import TINY_EN

Line = tuple[float, dict[str, Any]]  # When it was printed, on the stream's clock, and what.

_MOST_LOAD = 2
_QUIET_SECONDS = 8  # After the conversation, so that its last words are not hurried by the stream's end.


def listen(folder: Path, *arguments: object) -> tuple[list[Line], float]:
    """Return what `live` prints, and the time in its stream at which the conversation starts."""
    soundfile.write(talk := folder / "talk.wav", np.pad(conversation(), (0, _QUIET_SECONDS * RATE)), RATE)
    microphone, lines = VirtualMicrophone(folder), []
    microphone.plug_in()
    command = ("live", "--json", "--record", heard := folder / "heard.wav", "--force", *arguments)
    live = start(*command, env=microphone.environment, cwd=folder)
    reader = threading.Thread(target=lambda: lines.extend((time.monotonic(), json.loads(x)) for x in live.stdout))
    reader.start()
    try:
        wait_for(lambda: any(line["type"] == "provisional" for _, line in lines), 300)
        microphone.play(talk)
        live.send_signal(signal.SIGINT)
        if live.wait(300):
            raise SystemExit(live.stderr.read())
    finally:
        live.kill()
        reader.join()
        microphone.unplug()
    began = min(printed - line["heard"] for printed, line in lines if line["type"] == "status" and line["heard"])
    offset = scipy.signal.correlate(read_mono(heard), conversation(), "valid").argmax() / RATE
    return [(printed - began, line) for printed, line in lines], offset


def label_lag(lines: list[Line]) -> float:
    """Return the median seconds from the end of what a provisional event labels to its printing."""
    return statistics.median(printed - line["end"] for printed, line in lines if line["type"] == "provisional")


def word_delays(lines: list[Line], offset: float) -> list[float]:
    """Return, for each turn, the seconds from the pause that ends it to the printing of its last word."""
    words = [(at, (word["start"] + word["end"]) / 2 - offset) for at, line in lines for word in line.get("words", [])]
    return [
        max((at for at, middle in words if turn.start <= middle <= turn.end), default=np.inf) - (offset + turn.end)
        for turn in REFERENCE
    ]


def main() -> None:
    if (load := os.getloadavg()[0]) >= _MOST_LOAD:
        raise SystemExit(f"the load is {load:.1f}; these times mean something only on an idle machine")
    with tempfile.TemporaryDirectory() as folder:
        plain, _ = listen(Path(folder))
        worded, offset = listen(Path(folder), "--whisper", sys.argv[1] if sys.argv[1:] else TINY_EN)
    delays, before, after = word_delays(worded, offset), label_lag(plain), label_lag(worded)
    rows = [
        ("Words after the pause, median", f"{statistics.median(delays):.1f} s"),
        ("Words after the pause, longest", f"{max(delays):.1f} s"),
        ("Labels' lag with Whisper, over that without", f"{after:.2f} s / {before:.2f} s = {after / before:.2f}"),
    ]
    publish("words.md", "live-words", table(("Measure", machine()), rows))


if __name__ == "__main__":
    main()
