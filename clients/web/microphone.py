"""/microphone: float32 samples from the page's microphone or tab, which are kept as a meeting.

The page is told the `run` and the `frames` that have come whenever it connects, and those frames again every second.
If something goes wrong, it is told the `problem`.
"""

import asyncio
import json
from typing import Any

from aiohttp import web

from lcm_stream.audio.samples import PcmFormat
from lcm_stream.clients.meetings.collection import Meetings, now
from lcm_stream.clients.meetings.meeting import Details
from lcm_stream.clients.web.conversation import Conversation, Streams
from lcm_stream.clients.web.messages import Query
from lcm_stream.clients.web.review.capture import Capture
from lcm_stream.clients.web.review.tasks import Tasks
from lcm_stream.clients.words.whisper import Whisper
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Event

_HEARTBEAT_SECONDS = 1


class Captures:
    """The streams that pages send, by their runs."""

    def __init__(self, streams: Streams, meetings: Meetings, tasks: Tasks, whisper: Whisper | None) -> None:
        self.streams, self.meetings, self.tasks, self.whisper = streams, meetings, tasks, whisper
        self.running: dict[str, Capture] = {}
        self.finished: dict[str, str] = {}  # The names of their meetings' folders.

    async def hold(self, request: web.Request) -> web.WebSocketResponse:
        return await _Microphone(self).hold(request)

    def said_lately(self, run: str) -> dict[str, Any] | None:
        return self.running[run].said_lately() if run in self.running else None


class _Microphone(Conversation):
    name_prefix = "browser"
    options = ("rate", "channels")
    is_resumable = True
    _capture: Capture | None = None
    _failure: str | None = None

    def __init__(self, captures: Captures) -> None:
        super().__init__(captures.streams)
        self._captures = captures

    async def hold(self, request: web.Request) -> web.WebSocketResponse:
        try:
            return await super().hold(request)
        finally:
            if self._capture:
                self._heartbeat.cancel()
                self._capture.finish(self._failure)
                del self._captures.running[self.relay.run]
                self._captures.finished[self.relay.run] = self._meeting.folder.name

    def format_in(self, query: Query) -> PcmFormat:
        return query.pcm("f32", query.value("rate"))

    def is_audio_over(self) -> bool:
        return False

    async def on_open(self) -> None:
        captures, relay = self._captures, self.relay
        self._meeting = captures.meetings.create(Details(relay.stream, now()))
        self._capture = Capture(self._meeting, captures.tasks.of[self._meeting], relay.pcm, captures.whisper)
        captures.running[relay.run] = self._capture
        self._heartbeat = asyncio.create_task(self._send_heartbeats())
        await self.on_resume()

    async def on_resume(self) -> None:
        await self.say(json.dumps({"run": self.relay.run, "frames": self.relay.frames}))

    async def on_message(self, data: bytes | str) -> None:
        if self._capture and isinstance(data, bytes) and len(data) % self.relay.pcm.frame_bytes == 0:
            self._capture.add_audio(self.relay.pcm.decode(data))
            await self.relay.send(data)

    async def on_event(self, event: Event) -> None:
        if self._capture:
            self._capture.add_event(event)

    async def on_missed(self, event: Event) -> None:
        """Do nothing: the meeting has had every event, and the page needs none."""

    async def on_failure(self, error: LcmStreamError) -> None:
        self._failure = f"the recording stopped early: {error}"
        await self.say(json.dumps({"problem": str(error)}))

    async def _send_heartbeats(self) -> None:
        """Let the page tell a lost connection from a quiet one, since a script cannot see pings."""
        while True:
            await asyncio.sleep(_HEARTBEAT_SECONDS)
            await self.say(json.dumps({"frames": self.relay.frames}))
