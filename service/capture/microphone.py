"""A microphone that accounts for every moment: as audio, or as lost."""

import sys
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import soxr

from lcm_stream.audio.ring_buffer import RingBuffer
from lcm_stream.base.arrays import Floats
from lcm_stream.errors import LcmStreamError
from lcm_stream.service.capture.devices import Device, find_device, portaudio

_BUFFER_SECONDS = 30
_STALL_SECONDS = 4.0  # The first callback alone can take nearly 2.
_RETRY_SECONDS = 1.0
_STALLED = "the computer was asleep, or the microphone stalled"


def elapsed() -> float:
    """Return seconds on a clock that runs on while the computer sleeps, as `time.monotonic` does only on Windows."""
    if sys.platform == "win32" or not hasattr(time, "clock_gettime"):
        return time.monotonic()
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


@dataclass
class Lost:
    frames: int
    reason: str


@dataclass(frozen=True)
class Trouble:
    code: str
    message: str


@dataclass
class _Heard:
    frames: int


class WatchedDevice(ABC):
    """A thread watches the device for as long as this is entered."""

    def __init__(self) -> None:
        self._closing = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> Self:
        self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._watcher.join(2)

    @abstractmethod
    def _watch(self) -> None:
        """Keep the device recording until `_closing` is set."""


class Microphone(WatchedDevice):
    """Opens at the device's own rate. A thread watches the device, and reopens it after it is unplugged.

    `sample_rate` and `channels` never change: a device that comes back in another format is converted.
    """

    def __init__(self, wanted: str = "default") -> None:
        super().__init__()
        self._sounddevice = portaudio()
        device = find_device(wanted)
        self.name, self.sample_rate, self.channels = device.name, device.sample_rate, device.channels
        self._wanted = wanted if wanted == "default" else device.name  # Numbers shift when devices come and go.
        self._ring = RingBuffer(_BUFFER_SECONDS * self.sample_rate, self.channels)
        self._items: deque[_Heard | Lost | Trouble] = deque()
        self._lock = threading.RLock()
        self._accounted_until = elapsed()
        self._missing: str | None = None  # Why the time before the next callback has no audio.
        self._failure: str | None = None
        self._resampler: soxr.ResampleStream | None = None
        try:
            self._stream = self._open(device)
        except self._sounddevice.PortAudioError as error:
            raise LcmStreamError(f"cannot open the microphone {device.name!r}: {error.args[0]}", "no_device") from None

    @property
    def failed(self) -> bool:
        return self._failure is not None

    def raise_if_failed(self) -> None:
        if self._failure:
            raise LcmStreamError(self._failure, "microphone_failed")

    def read(self, most_frames: int) -> list[Floats | Lost | Trouble]:
        """What has happened since the last call, in order. Never waits."""
        items: list[Floats | Lost | Trouble] = []
        with self._lock:
            while self._items and most_frames > 0:
                item = self._items[0]
                if isinstance(item, Trouble):
                    items.append(item)
                else:
                    count = min(item.frames, most_frames)
                    items.append(Lost(count, item.reason) if isinstance(item, Lost) else self._ring.read(count))
                    most_frames -= count
                    item.frames -= count
                if isinstance(item, Trouble) or not item.frames:
                    self._items.popleft()
        return items

    def read_timed(self) -> list[tuple[Floats | Trouble, float]]:
        """Return all audio and trouble since the last call, each with the moment of its end. Never waits."""
        with self._lock:
            items, moment = self.read(sys.maxsize), self._accounted_until
        timed: list[tuple[Floats | Trouble, float]] = []
        for item in reversed(items):
            if not isinstance(item, Lost):
                timed.append((item, moment))
            if not isinstance(item, Trouble):
                moment -= (item.frames if isinstance(item, Lost) else len(item)) / self.sample_rate
        return timed[::-1]

    def _open(self, device: Device) -> Any:
        rate, channels = device.sample_rate, device.channels
        self._resampler = (
            None if rate == self.sample_rate else soxr.ResampleStream(rate, self.sample_rate, self.channels)
        )
        stream = self._sounddevice.InputStream(
            rate, rate // 20, device.index, channels, "float32", callback=self._callback
        )
        stream.start()
        return stream

    def _converted(self, samples: Floats) -> Floats:
        if samples.shape[1] != self.channels:
            samples = np.repeat(samples.mean(axis=1, keepdims=True), self.channels, axis=1)
        return self._resampler.resample_chunk(samples) if self._resampler else samples

    def _callback(self, captured: Floats, _frames: int, _time: object, status: Any) -> None:
        try:
            frames = len(samples := self._converted(captured))
            with self._lock:
                stalled = elapsed() - self._accounted_until > _STALL_SECONDS and _STALLED
                if reason := self._missing or stalled or (status.input_overflow and "the device overflowed"):
                    # PortAudio does not say how much was lost, so the clock must.
                    self._lose_until(elapsed() - frames / self.sample_rate, reason)
                self._missing, self._accounted_until = None, elapsed()
                written = self._ring.write(samples)
                self._note(_Heard(written))
                self._note(Lost(frames - written, "the microphone's buffer was full"))
        except Exception as error:  # PortAudio would stop calling, and tell nobody.
            self._failure = f"the microphone failed: {type(error).__name__}: {error}"
            self._items.append(Trouble("microphone_failed", self._failure))
            raise self._sounddevice.CallbackAbort from None

    def _note(self, item: _Heard | Lost) -> None:
        last = self._items[-1] if self._items else None
        if isinstance(last, _Heard | Lost) and getattr(last, "reason", None) == getattr(item, "reason", None):
            last.frames += item.frames
        elif item.frames:
            self._items.append(item)

    def _lose_until(self, moment: float, reason: str) -> None:
        self._note(Lost(max(0, round((moment - self._accounted_until) * self.sample_rate)), reason))
        self._accounted_until = max(moment, self._accounted_until)

    def _watch(self) -> None:
        while not self._closing.wait(0.2) and not self.failed:
            if not self._is_alive() and not self.failed:
                self._reconnect()
        self._stream.close()

    def _is_alive(self) -> bool:
        return elapsed() - self._accounted_until < _STALL_SECONDS and self._stream.active

    def _reconnect(self) -> None:
        cause = _STALLED if self._stream.active else "the microphone was unplugged"
        self._stream.close()
        with self._lock:
            if self._missing is None:
                self._items.append(Trouble("microphone_lost", f"the microphone {self.name!r} is gone; waiting for it"))
            reason = self._missing = self._missing or cause
        while not self._closing.wait(_RETRY_SECONDS):
            with self._lock:
                self._lose_until(elapsed(), reason)
            # PortAudio lists the devices only when it starts, and has no public way to start again.
            with suppress(self._sounddevice.PortAudioError):
                self._sounddevice._terminate()
            with suppress(self._sounddevice.PortAudioError, LcmStreamError):
                self._sounddevice._initialize()
                self._stream = self._open(find_device(self._wanted))
                return
