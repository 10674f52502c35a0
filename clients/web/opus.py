"""Decodes Opus in WebM or Ogg while it arrives, as a browser's MediaRecorder sends it."""

import asyncio
import queue
import threading
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import Future
from typing import Any

import numpy as np

from lcm_stream.audio.samples import PcmFormat
from lcm_stream.clients.web.signatures import OPUS_CONTAINERS
from lcm_stream.errors import LcmStreamError

OPUS_RATE = 48_000
_MOST_BYTES_WITHOUT_AUDIO = 1 << 20


class OpusDecoder:
    """FFmpeg asks for its input, so it runs in a thread, which gives each packet's 32-bit floats to `send`."""

    def __init__(self, encoding: str, pcm: PcmFormat, send: Callable[[bytes], Coroutine[Any, Any, None]]) -> None:
        self.bytes = 0  # Taken so far.
        self._encoding, self._pcm, self._send = encoding, pcm, send
        self._loop = asyncio.get_running_loop()
        self._messages: queue.SimpleQueue[tuple[bytes, Future[None]]] = queue.SimpleQueue()
        self._unread, self._decoded = memoryview(b""), Future[None]()
        self._start, self._bytes_without_audio = b"", 0
        self._is_over = self._has_read_all = False
        threading.Thread(target=self._run, daemon=True).start()

    async def decode(self, data: bytes) -> None:
        """Take data that is cut anywhere, and return once all its whole packets are sent."""
        signature = OPUS_CONTAINERS[self._encoding]
        self._start = (self._start + data[: len(signature)])[: len(signature)]
        if not signature.startswith(self._start):
            raise self._refusal("it lacks the header, which only a recorder's first piece has")
        self.bytes += len(data)
        if data:
            await self._hand_over(data)

    async def finish(self) -> None:
        if self.bytes:
            await self._hand_over(b"")

    def close(self) -> None:
        self._messages.put((b"", Future()))

    async def _hand_over(self, data: bytes) -> None:
        if not self._is_over:
            decoded = Future[None]()
            decoded.set_running_or_notify_cancel()  # So that it cannot be cancelled under the thread.
            self._messages.put((data, decoded))  # Only now, since the thread may finish it at once.
            await asyncio.wrap_future(decoded)
        elif data:
            raise self._refusal("more came after its end")

    def read(self, size: int) -> bytes:
        """For FFmpeg, in the thread."""
        if self._bytes_without_audio > _MOST_BYTES_WITHOUT_AUDIO:
            return b""
        if not self._unread and not self._has_read_all:
            self._decoded.set_result(None)
            data, self._decoded = self._messages.get()
            self._unread, self._has_read_all = memoryview(data), not data
        data, self._unread = bytes(self._unread[:size]), self._unread[size:]
        self._bytes_without_audio += len(data)
        return data

    def _run(self) -> None:
        try:
            for samples in self._samples():
                self._bytes_without_audio = 0
                asyncio.run_coroutine_threadsafe(self._send(samples), self._loop).result()
            if not self._has_read_all:
                raise self._refusal("no more audio can be found in it")
        except Exception as error:
            self._is_over = True
            self._decoded.set_exception(error)
        else:
            self._is_over = True
            self._decoded.set_result(None)

    def _samples(self) -> Iterator[bytes]:
        import av  # FFmpeg is slow to load.

        from lcm_stream.files.audio.ffmpeg import open_container

        try:
            with open_container(_Input(self.read)) as container:
                if not container.streams.audio or container.streams.audio[0].codec_context.name != "opus":
                    raise self._refusal("its audio is not Opus")
                for frame in container.decode(audio=0):
                    yield self._interleaved(frame.to_ndarray())
        except av.FFmpegError as error:
            raise self._refusal(f"it is damaged or cut short ({error.strerror})") from None

    def _interleaved(self, channels: Any) -> bytes:
        if self._pcm.channels == 1:
            channels = channels.mean(axis=0, keepdims=True)
        elif len(channels) != self._pcm.channels:
            raise LcmStreamError(f"the audio has {len(channels)} channels, not {self._pcm.channels}", "bad_channels")
        return np.asarray(channels.T, "<f4").tobytes()

    def _refusal(self, cause: str) -> LcmStreamError:
        return LcmStreamError(f"the audio cannot be read as encoding={self._encoding}: {cause}", "bad_encoding")


class _Input:
    """A file that has only `read`, so that FFmpeg neither seeks in it nor closes it."""

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self.read = read
