"""Runs lcm-stream on one file as on a live stream.

python own_runner.py MODEL AUDIO
"""

import json
import sys
import time

from lcm_stream import Diarizer
from lcm_stream.files.audio.reading import open_audio


def peak_megabytes() -> float:
    """Unlike getrusage, this does not inherit the parent's peak."""
    with open("/proc/self/status") as status:  # noqa: PTH123
        return next(int(line.split()[1]) / 1024 for line in status if line.startswith("VmHWM"))


def main(model: str, audio: str) -> None:
    diarizer = Diarizer(model=model)
    print("ready", flush=True)

    began, blocks = time.process_time(), []
    with open_audio(audio) as source:
        for chunk in source.chunks:
            for start in range(0, len(chunk), 8000):
                before = time.perf_counter()
                if diarizer.push(chunk[start : start + 8000]):
                    blocks.append(time.perf_counter() - before)
    diarizer.flush()
    print(
        json.dumps(
            {"cpu": (time.process_time() - began) / diarizer.heard, "blocks": blocks, "megabytes": peak_megabytes()}
        )
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
