"""Keeps live audio in a file that can be played however the program ends."""

import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from lcm_stream.base.arrays import Floats
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.files.results.wav import GrowingWav, require_room_for_audio


def check_recording_path(path: Path, force: bool) -> None:
    """Raise now, before the microphone is opened, if the recording may not go there."""
    if path.suffix.lower() != ".wav":
        raise LcmStreamError(f"{path} must end in .wav")
    require_room_for_audio(path, force)


class Recorder:
    """What cannot be written, as on a full disk, becomes silence once there is room, so that times stay true."""

    def __init__(self, path: Path, sample_rate: int, channels: int, force: bool = False) -> None:
        check_recording_path(path, force)
        self._path, self._sample_rate = path, sample_rate
        self._frames = self._unwritten = 0
        self._failure: str | None = None
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with ExitStack() as stack:
                self._file = stack.enter_context(path.open("wb" if path.exists() else "xb", buffering=0))
                self._wav = GrowingWav(self._file, sample_rate, channels)
                stack.pop_all()
        except OSError as error:
            raise LcmStreamError(f"cannot write {path}: {error.strerror}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError), self._file:
            self._wav.write_silence(0)  # Cuts off what a failed write left.
            os.fsync(self._file.fileno())
        if self._failure:  # Said here too, since the labels may fail on the same disk before the error is raised.
            warn(self._shortfall())

    def write(self, samples: Floats) -> None:
        self._add(len(samples), lambda: self._wav.write(samples))

    def skip(self, frames: int) -> None:
        """Put silence in the place of audio that was lost."""
        self._add(frames, lambda: self._wav.write_silence(frames))

    def raise_if_incomplete(self) -> None:
        if self._failure:
            raise LcmStreamError(self._shortfall())

    def _shortfall(self) -> str:
        return f"{self._path} lacks {self._unwritten / self._sample_rate:.1f} s: {self._failure}"

    def _add(self, frames: int, write: Callable[[], None]) -> None:
        try:
            if missing := self._frames - self._wav.frames:
                self._wav.write_silence(0)
                self._wav.write_silence(missing)
            write()
        except OSError as error:
            if not self._failure:
                warn(f"cannot write {self._path}: {error.strerror}; the labels go on, and recording is tried again")
            self._failure = error.strerror or str(error)
            self._unwritten += frames
        self._frames += frames
