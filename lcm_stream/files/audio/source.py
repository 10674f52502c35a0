"""What every reader of audio gives."""

from collections.abc import Iterator
from dataclasses import dataclass

from lcm_stream.base.arrays import Floats
from lcm_stream.errors import warn


@dataclass(frozen=True)
class AudioSource:
    sample_rate: int
    channels: int
    chunks: Iterator[Floats]  # Each is (frame, channel).


def warn_cut_short(name: str, seconds: float) -> None:
    warn(f"{name} is cut short or damaged; its first {seconds:.1f} s are used")
