"""Makes the synthetic conversation of `lcm-stream demo`, and the reference that tests compare with.

It needs Debian's flite. Run it from the root of the checkout.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from lcm_stream import Turn
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.files.audio.reading import read_mono
from lcm_stream.files.labels.rttm import format_rttm

SCRIPT = [
    ("slt", "Good morning, both of you. We have ten minutes to plan the garden, so let us begin with the north wall."),
    ("rms", "I measured it on Tuesday. It gets three hours of sun at the most, which rules out the tomatoes."),
    ("slt", "That is a pity. What would grow there instead?"),
    ("awb", "Ferns would, and so would rhubarb. My neighbour has more than she can eat, and offered us a few roots."),
    ("rms", "Then I will move the tomatoes next to the shed, and dig both beds this weekend."),
    ("awb", "Borrow my spade, if you like. The ground is full of old bricks."),
    ("slt", "Thank you. That leaves only the gate, and it can wait until next week."),
]


def speak(voice: str, text: str) -> Floats:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "line.wav"
        subprocess.run(["flite", "-voice", voice, "-t", text, "-o", path], check=True)
        samples = read_mono(path)
    loud = np.flatnonzero(np.abs(samples) > 0.02 * np.abs(samples).max())
    return samples[loud[0] : loud[-1]] * (0.08 / samples.std())


def main() -> None:
    rng = np.random.default_rng(0)
    audio, turns = np.zeros(SAMPLE_RATE // 2), []
    for voice, text in SCRIPT:
        line = speak(voice, text)
        turns.append(Turn(len(audio) / SAMPLE_RATE, (len(audio) + len(line)) / SAMPLE_RATE, voice))
        audio = np.concatenate([audio, line, np.zeros(int(rng.uniform(0.4, 0.8) * SAMPLE_RATE))])
    audio += rng.normal(0, 0.001, len(audio))
    soundfile.write("clients/cli/conversation.opus", audio, SAMPLE_RATE, "OPUS", format="OGG")
    Path("tests/data/conversation.rttm").write_text(format_rttm(turns, "conversation"))


if __name__ == "__main__":
    main()
