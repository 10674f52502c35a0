"""How loud the input is, and what that says when no speech is found."""

import math

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.state import Stateful, schema

SILENT_DB = -120.0
FAINT_DB = -70.0


class LevelMeter(Stateful):
    STATE = schema(level="level", loudest="loudest")

    def __init__(self) -> None:
        self.level = self.loudest = SILENT_DB

    def push(self, block: Floats) -> None:
        some = block[::8]
        centred = some - np.add.reduce(some) / len(some)
        self.level = round(max(SILENT_DB, 10 * math.log10(float(centred.dot(centred)) / len(some) + 1e-30)), 1)
        self.loudest = max(self.loudest, self.level)

    def why_no_speech(self, seconds: float) -> str:
        if seconds < 0.3:
            return f"no speech was found: there is only {seconds:.2f} s of audio"
        if self.loudest <= SILENT_DB:
            return "no speech was found: the audio is silent; is its source muted, or the channel wrong?"
        if self.loudest < FAINT_DB:
            return f"no speech was found: the level is very low, {self.loudest:.0f} dB below full scale at the most"
        return "no speech was found: there is sound, but it seems to be noise or music"
