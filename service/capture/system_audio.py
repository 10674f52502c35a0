"""What the computer plays, from a process that records it. Run as a module, this is one such process.

A loopback device needs a process of its own because PortAudio finds a replugged device only by closing all others.
"""

import os
import subprocess
import sys
import threading
from collections import deque
from contextlib import ExitStack, closing, suppress
from typing import IO

import numpy as np
import soxr

from lcm_stream.base.arrays import Floats
from lcm_stream.errors import LcmStreamError
from lcm_stream.service.capture import pulse
from lcm_stream.service.capture.devices import Device, find_device, find_monitor, find_output, portaudio
from lcm_stream.service.capture.microphone import Trouble, WatchedDevice, elapsed

_RETRY_SECONDS = 1.0
_LOOK_SECONDS = 0.1
_STALL_SECONDS = 10.0  # Then the recording starts anew. A suspended output is as quiet, so nothing is reported.
_MOST_CHUNKS = 1000
_SAMPLE_BYTES = 4


class SystemAudio(WatchedDevice):
    """Mono audio at the rate that is asked for. `default` follows the default output when that changes."""

    def __init__(self, wanted: str, sample_rate: int) -> None:
        super().__init__()
        self._output, self._sample_rate = find_output(wanted), sample_rate
        self._wanted = wanted if wanted == "default" else self._output.name
        self.name = self._output.name if isinstance(self._output, Device) else self._output.description
        self._items: deque[tuple[Floats | Trouble, float]] = deque(maxlen=_MOST_CHUNKS)
        self._heard_at = 0.0
        self._is_gone = False

    def read_timed(self) -> list[tuple[Floats | Trouble, float]]:
        """Return what has happened since the last call, each with the moment of its end. Never waits."""
        return [self._items.popleft() for _ in range(len(self._items))]

    def _watch(self) -> None:
        while not self._closing.is_set():
            with suppress(OSError):
                if self._record():
                    continue
            if not self._is_gone:
                self._is_gone = True
                message = f"the output {self.name!r} is gone; waiting for it"
                self._items.append((Trouble("microphone_lost", message), elapsed()))
            self._closing.wait(_RETRY_SECONDS)

    def _record(self) -> bool:
        """Record until there is a reason to start anew. Return False if that is because the output is gone."""
        with ExitStack() as stack:
            changes = monitor = None
            if isinstance(self._output, Device):
                command = [sys.executable, "-P", "-m", __name__, self._wanted, str(self._sample_rate)]
            else:
                changes = stack.enter_context(closing(pulse.Changes()))
                if not (monitor := self._monitor()):
                    return False
                command = pulse.recording_command(monitor, self._sample_rate)
            process = self._start(command, stack)
            while not self._closing.wait(_LOOK_SECONDS) and elapsed() - self._heard_at < _STALL_SECONDS:
                if process.poll() is not None:
                    return False
                # When an output goes, the server moves its recordings to the microphone.
                if changes and changes.happened() and self._monitor() != monitor:
                    break
        return True

    def _monitor(self) -> pulse.Source | None:
        with suppress(LcmStreamError):
            return find_monitor(self._wanted)
        return None

    def _start(self, command: list[str], stack: ExitStack) -> subprocess.Popen[bytes]:
        # In a session of its own it gets no Ctrl-C. If this process is killed, the broken pipe ends it.
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True
        )
        stack.enter_context(process)
        self._heard_at = elapsed()
        reader = threading.Thread(target=self._read, args=(process.stdout,), daemon=True)
        reader.start()
        stack.callback(reader.join)
        stack.callback(process.kill)
        return process

    def _read(self, pipe: IO[bytes]) -> None:
        data = b""
        while more := os.read(pipe.fileno(), 1 << 20):
            self._heard_at, self._is_gone, data = elapsed(), False, data + more
            if count := len(data) // _SAMPLE_BYTES:
                self._items.append((np.frombuffer(data, "<f4", count), self._heard_at))
                data = data[count * _SAMPLE_BYTES :]


def _print_sound_of(name: str, sample_rate: int) -> None:
    device = find_device(name)
    block, resampler = device.sample_rate // 20, soxr.ResampleStream(device.sample_rate, sample_rate, 1)
    with portaudio().InputStream(device.sample_rate, block, device.index, min(device.channels, 2), "float32") as stream:
        while True:
            samples = resampler.resample_chunk(stream.read(block)[0].mean(axis=1))
            sys.stdout.buffer.write(samples.astype("<f4").tobytes())
            sys.stdout.buffer.flush()


if __name__ == "__main__":
    _print_sound_of(sys.argv[1], int(sys.argv[2]))
