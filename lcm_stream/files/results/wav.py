"""Writes WAV that is a whole file after every write, at any length.

libsndfile settles on WAV or RF64 before the length is known, and many players open only the former.
"""

import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.errors import LcmStreamError

_HEADER_BYTES = 80
_LARGEST_WAV = 0x7F000000  # Readers take a size from here up for "unknown", so longer audio is RF64.
_SEE_DS64 = 0xFFFFFFFF


class GrowingWav:
    """16-bit audio, added to an empty file that can seek."""

    def __init__(self, file: BinaryIO, sample_rate: int, channels: int) -> None:
        self._file, self._sample_rate, self._channels = file, sample_rate, channels
        self.frames = 0
        self._add(0, b"")

    def write(self, samples: Floats) -> None:
        """Add samples laid out as (frame, channel)."""
        self._add(len(samples), np.clip(np.rint(samples * 2**15), -(2**15), 2**15 - 1).astype("<i2").tobytes())

    def write_silence(self, frames: int) -> None:
        self._file.truncate(_HEADER_BYTES + self._bytes_in(self.frames + frames))
        self._add(frames, b"")

    def _add(self, frames: int, data: bytes) -> None:
        """Write audio and then the header, so that the header never promises more than is there."""
        self._put(_HEADER_BYTES + self._bytes_in(self.frames), data)
        self.frames += frames
        self._put(0, self._header())

    def _put(self, position: int, data: bytes) -> None:
        self._file.seek(position)
        while data:
            data = data[self._file.write(data) :]

    def _bytes_in(self, frames: int) -> int:
        return 2 * self._channels * frames

    def _header(self) -> bytes:
        audio = self._bytes_in(self.frames)
        whole = audio + _HEADER_BYTES - 8
        if audio < _LARGEST_WAV:  # JUNK keeps the room that RF64's sizes need.
            start = struct.pack("<4sI4s4sI28x", b"RIFF", whole, b"WAVE", b"JUNK", 28)
        else:
            start = struct.pack("<4sI4s4sIQQQI", b"RF64", _SEE_DS64, b"WAVE", b"ds64", 28, whole, audio, self.frames, 0)
            audio = _SEE_DS64
        layout = (self._channels, self._sample_rate, self._bytes_in(self._sample_rate), self._bytes_in(1), 16)
        return start + struct.pack("<4sIHHIIHH4sI", b"fmt ", 16, 1, *layout, b"data", audio)


def require_room_for_audio(path: Path, force: bool) -> None:
    """Raise if anything is at the path. Even our own audio is replaced only with `force`: it may be the only copy."""
    if path.exists() and not path.is_file():
        raise LcmStreamError(f"cannot write {path}: audio needs an ordinary file")
    if path.exists() and path.stat().st_size and not force:
        raise LcmStreamError(f"{path} exists; give another name, or --force to replace it", "file_exists")
