"""/v1/listen: binary audio and JSON requests in, JSON events out."""

import json
from typing import Any

from aiohttp import web

from lcm_stream.audio.samples import SAMPLE_BYTES, PcmFormat
from lcm_stream.base.limits import MAX_GAP, check_speaker_name
from lcm_stream.clients.web.conversation import Conversation, Streams
from lcm_stream.clients.web.limits import MAX_REQUEST_LENGTH
from lcm_stream.clients.web.messages import Query, error_reply, reply
from lcm_stream.clients.web.opus import OPUS_RATE, OpusDecoder
from lcm_stream.clients.web.signatures import OPUS_CONTAINERS, PcmCheck
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import PROTOCOL_VERSION, Event
from lcm_stream.wire.encoding import event_json

REQUESTS = ("end", "gap", "name", "revise")
_LONGEST_TEXT = 256


class Listen(Conversation):
    name_prefix = "listen"
    is_resumable = True
    _has_ended = _has_warned = False
    _decoder: OpusDecoder | None = None

    def __init__(self, streams: Streams) -> None:
        super().__init__(streams)
        self._encoding, self._pcm_check = "", PcmCheck()

    async def hold(self, request: web.Request) -> web.WebSocketResponse:
        try:
            return await super().hold(request)
        finally:
            if self._decoder:
                self._decoder.close()

    def format_in(self, query: Query) -> PcmFormat:
        self._encoding = query.text.get("encoding", "s16")
        if self._encoding not in (known := (*SAMPLE_BYTES, *OPUS_CONTAINERS)):
            choices = ", ".join(known)
            raise LcmStreamError(f"the encoding must be one of {choices}, not {self._encoding!r:.40}", "bad_encoding")
        if self._encoding not in OPUS_CONTAINERS:
            return query.pcm()
        if query.value("sample_rate", OPUS_RATE) != OPUS_RATE:
            raise LcmStreamError(f"Opus is decoded at {OPUS_RATE} Hz: leave sample_rate out", "bad_sample_rate")
        return PcmFormat(OPUS_RATE, query.value("channels", 1), "f32")

    def is_audio_over(self) -> bool:
        return self._has_ended

    async def on_open(self) -> None:
        if self._encoding in OPUS_CONTAINERS:
            self._decoder = OpusDecoder(self._encoding, self.relay.pcm, self._send)
        await self.on_resume()

    async def on_resume(self) -> None:
        place = {"frames": self.relay.frames, "bytes": self._decoder and self._decoder.bytes}
        await self._answer(reply("opened", stream=self.relay.stream, run=self.relay.run, **place))

    async def on_audio_over(self) -> None:
        if self._decoder:
            await self._decoder.finish()

    async def on_event(self, event: Event) -> None:
        await self.say(event_json(event))

    async def on_failure(self, error: LcmStreamError) -> None:
        await self._answer(error_reply(error))

    async def on_message(self, data: bytes | str) -> None:
        if isinstance(data, str):
            await self._take_request(data)
        elif self._decoder:
            await self._decoder.decode(data)
        else:
            self._pcm_check.check(data)
            await self._send(data)

    async def _send(self, data: bytes) -> None:
        if (warnings := await self.relay.send(data)) and not self._has_warned:
            self._has_warned = True
            await self._answer(error_reply(LcmStreamError(warnings[0], "bad_samples")))

    async def _take_request(self, text: str) -> None:
        """Carry out a request, and answer it. One that is refused leaves the stream running."""
        request_id = None
        try:
            request = _parse(text)
            request_id = request["id"] if type(request.get("id")) is int else None
            await self._carry_out(request)
        except LcmStreamError as error:
            await self._answer(error_reply(error, request_id))
        else:
            if request_id is not None:
                await self._answer(reply("done", id=request_id))

    async def _carry_out(self, request: dict[str, Any]) -> None:
        kind, stream = request.get("type"), self.relay.stream
        if request.get("v", PROTOCOL_VERSION) != PROTOCOL_VERSION:
            raise LcmStreamError(f"v must be {PROTOCOL_VERSION}, the protocol's version", "bad_version")
        if kind not in REQUESTS:
            raise LcmStreamError(f"type must be one of {', '.join(REQUESTS)}", "bad_message")
        if kind == "end":
            self._has_ended = True
        elif kind == "gap":
            if not (type(seconds := request.get("seconds", "")) in (int, float) and 0 <= seconds <= MAX_GAP):
                raise LcmStreamError(f"the field seconds must be a number from 0 to {MAX_GAP:g}", "bad_message")
            await self.relay.skip(seconds, _text(request, "reason", "lost"))
        elif kind == "revise":
            self.streams.rate.count()
            await self.relay.ask(lambda control: control.revise(stream))
        else:
            self.streams.rate.count()
            speaker, save = _text(request, "speaker"), request.get("save") is True
            name = None if request.get("name") is None else check_speaker_name(request["name"])
            await self.relay.ask(lambda control: control.name_speaker(stream, speaker, name, save=save))

    async def _answer(self, message: dict[str, Any]) -> None:
        await self.say(json.dumps(message))


def _parse(text: str) -> dict[str, Any]:
    if len(text) > MAX_REQUEST_LENGTH:
        limit = f"a request can have at most {MAX_REQUEST_LENGTH} characters"
        raise LcmStreamError(f"{limit}; audio goes in binary messages", "too_large")
    try:
        request = json.loads(text)
    except (ValueError, RecursionError):
        request = None
    if not isinstance(request, dict):
        raise LcmStreamError("a text message must be a JSON object; audio goes in binary messages", "bad_message")
    return request


def _text(request: dict[str, Any], field: str, default: str | None = None) -> str:
    value = default if request.get(field) is None else request[field]
    if not (isinstance(value, str) and 0 < len(value) <= _LONGEST_TEXT and value.isprintable()):
        raise LcmStreamError(f"the field {field} must have 1 to {_LONGEST_TEXT} printable characters", "bad_message")
    return value
