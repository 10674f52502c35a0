"""What every reader of audio gives, and how it tells of a damaged file."""

from collections.abc import Iterator
from dataclasses import dataclass

from lcm_stream.base.arrays import Floats
from lcm_stream.errors import LcmStreamError, warn

_LAST_MOMENT = 0.5  # Seconds. Damage this near the end is where the file was cut.


@dataclass(frozen=True)
class AudioSource:
    sample_rate: int
    channels: int
    chunks: Iterator[Floats]  # Each is (frame, channel).
    tracks: int = 1  # In the file, of which this is one.
    states_surround: bool = False  # The file gives 5.1, 7.1 or the like as the layout of these channels.

    def require_channel(self, channel: int, name: str) -> None:
        if not 1 <= channel <= self.channels:
            raise LcmStreamError(f"{name} has no channel {channel}; its channels are 1 to {self.channels}")


@dataclass(frozen=True)
class Wanted:
    """What is to be decoded of a file."""

    track: int  # Counted from 1.
    fill_holes: bool
    with_others: bool  # The other tracks go beside it, so all come at the highest of their rates.

    def require_track(self, tracks: int, name: str) -> None:
        if not 1 <= self.track <= tracks:
            there = "it has only one" if tracks == 1 else f"its tracks are 1 to {tracks}"
            raise LcmStreamError(f"{name} has no audio track {self.track}; {there}")


@dataclass
class Faults:
    """What is wrong with one input. Each layer of reading notes what it sees, and the user gets one warning."""

    name: str
    seconds: float = 0.0  # Read so far.
    damaged_at: float | None = None
    is_cut_short: bool = False
    has_stale_header: bool = False
    has_another_format: bool = False  # A file of another format was joined to it.

    @property
    def is_any(self) -> bool:
        return self.damaged_at is not None or self.is_cut_short or self.has_stale_header or self.has_another_format

    def note_damage(self) -> None:
        if self.damaged_at is None:
            self.damaged_at = self.seconds

    def report(self) -> None:
        if self.has_another_format:
            problem = f"{self.name} is several files joined, and their format changes at {self.seconds:.1f} s"
            warn(f"{problem}; the rest is left out, so give the files one by one")
        elif self.has_stale_header:
            warn(f"{self.name} has more audio than its header says, as when a recorder is killed; all of it is used")
        elif self.damaged_at is not None and self.damaged_at < self.seconds - _LAST_MOMENT:
            where = f"first near {self.damaged_at:.1f} s"
            warn(f"{self.name} is damaged, {where}; all that can be read is used, up to {self.seconds:.1f} s")
        elif self.is_cut_short or self.damaged_at is not None:
            warn(f"{self.name} is cut short or damaged; its first {self.seconds:.1f} s are used")
