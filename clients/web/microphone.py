"""/microphone: float32 samples from the page's microphone or tab. It says `ready`, or else what went wrong."""

from typing import Any

from aiohttp import web

from lcm_stream.audio.samples import PcmFormat
from lcm_stream.clients.web.conversation import Conversation, Streams
from lcm_stream.clients.web.messages import Query
from lcm_stream.clients.web.review.capture import Capture
from lcm_stream.clients.web.review.shelf import Shelf
from lcm_stream.clients.words.whisper import Whisper
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Event


class Captures:
    """The streams that pages are sending now, and that are kept for review."""

    def __init__(self, streams: Streams, shelf: Shelf, whisper: Whisper | None) -> None:
        self.streams, self.shelf, self.whisper = streams, shelf, whisper
        self.by_run: dict[str, Capture] = {}

    async def hold(self, request: web.Request) -> web.WebSocketResponse:
        return await _Microphone(self, is_kept="keep" in request.query).hold(request)

    def said_lately(self, run: str) -> dict[str, Any] | None:
        return self.by_run[run].said_lately() if self.whisper and run in self.by_run else None


class _Microphone(Conversation):
    name_prefix = "browser"
    options = ("rate", "channels", "keep")
    _capture: Capture | None = None
    _failure: str | None = None

    def __init__(self, captures: Captures, is_kept: bool) -> None:
        super().__init__(captures.streams)
        self._captures, self._is_kept = captures, is_kept

    async def hold(self, request: web.Request) -> web.WebSocketResponse:
        try:
            return await super().hold(request)
        finally:
            if self._capture:
                del self._captures.by_run[self.relay.run]
                self._capture.finish(self._failure)

    def format_in(self, query: Query) -> PcmFormat:
        if self._is_kept:  # Before the daemon gets a stream that would stay empty.
            self._captures.shelf.check_room()
        return query.pcm("f32", query.value("rate"))

    def is_audio_over(self) -> bool:
        return False

    async def on_open(self) -> None:
        if self._is_kept:
            captures, relay = self._captures, self.relay
            self._capture = Capture(captures.shelf, relay.stream, relay.run, relay.pcm.sample_rate, captures.whisper)
            captures.by_run[relay.run] = self._capture
        await self.say("ready")

    async def on_message(self, data: bytes | str) -> None:
        if isinstance(data, bytes) and len(data) % self.relay.pcm.frame_bytes == 0:
            if self._capture:
                self._capture.add_audio(self.relay.pcm.decode(data))
            await self.relay.send(data)

    async def on_event(self, event: Event) -> None:
        if self._capture:
            self._capture.add_event(event)

    async def on_failure(self, error: LcmStreamError) -> None:
        self._failure = f"the recording stopped early: {error}"
        await self.say(str(error))
