"""A tiny training corpus."""

import soundfile

from lcm_stream.training.scenes import at_speed
from tests.support.audio import RATE, voice


def write_corpus(folder, copies=2):
    """The three voices at several speeds, each as a speaker with two recordings."""
    for name in ("slt", "rms", "awb"):
        for copy in range(copies):
            samples, speaker = at_speed(voice(name), 1 + 0.05 * copy), folder / f"{name} {copy}"
            speaker.mkdir(parents=True)
            soundfile.write(speaker / "één.wav", samples[: 4 * RATE], RATE)
            soundfile.write(speaker / "two.flac", samples[4 * RATE :], RATE)
    return folder
