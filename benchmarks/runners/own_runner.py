"""Runs lcm-stream on one file: a block at a time as in a live stream, or as `replay` or `diarize` do.

python own_runner.py live|replay|diarize MODEL AUDIO
"""

import json
import sys
import time

from lcm_stream import Diarizer, Settings
from lcm_stream.base.clock import BLOCK_SAMPLES
from lcm_stream.engine.offline.diarize import OfflineSystem
from lcm_stream.files.audio.reading import open_audio


def peak_megabytes() -> float:
    """Unlike getrusage, this does not inherit the parent's peak."""
    with open("/proc/self/status") as status:  # noqa: PTH123
        return next(int(line.split()[1]) / 1024 for line in status if line.startswith("VmHWM"))


def main(mode: str, model: str, audio: str) -> None:
    diarizer, system, blocks = Diarizer(model=model), OfflineSystem(Settings(), model), []
    with open_audio(audio) as source:
        print("ready", flush=True)
        began = time.process_time()
        if mode == "diarize":
            seconds = system.run(source.chunks, source.sample_rate).duration
        else:
            for chunk in source.chunks:
                step = BLOCK_SAMPLES if mode == "live" else len(chunk)
                for start in range(0, len(chunk), step):
                    before = time.perf_counter()
                    if diarizer.push(chunk[start : start + step]) and mode == "live":
                        blocks.append(time.perf_counter() - before)
            diarizer.flush()
            seconds = diarizer.heard
    print(json.dumps({"cpu": (time.process_time() - began) / seconds, "blocks": blocks, "megabytes": peak_megabytes()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
