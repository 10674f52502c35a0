"""POST /v1/audio/transcriptions, as OpenAI's API has it: its form, and its errors."""

import base64
import binascii
from dataclasses import asdict
from typing import Any

from aiohttp import web

from lcm_stream.base.limits import check_speaker_name
from lcm_stream.clients.web.bodies import Upload, needing_room
from lcm_stream.clients.web.messages import Query, refusal
from lcm_stream.clients.web.uploads import Uploads
from lcm_stream.errors import LcmStreamError
from lcm_stream.settings import Settings

OPENAI_PREFIX = "/v1/audio/"
MAX_KNOWN_SPEAKERS = 16
_MEDIA_TYPES = {
    "json": "application/json",
    "text": "text/plain",
    "srt": "text/plain",
    "vtt": "text/vtt",
    "verbose_json": "application/json",
    "diarized_json": "application/json",
}


class FieldError(LcmStreamError):
    def __init__(self, field: str, message: str) -> None:
        super().__init__(message, "invalid_value")
        self.field = field


def openai_refusal(error: LcmStreamError) -> web.Response:
    plain = refusal(error, as_json=False)
    content = {
        "message": str(error),
        "type": "server_error" if plain.status >= 500 else "invalid_request_error",
        "param": error.field if isinstance(error, FieldError) else None,
        "code": "invalid_api_key" if error.code == "bad_token" else error.code,
    }
    headers = {name: text for name, text in plain.headers.items() if name != "Content-Type"}
    if error.code == "missing_extra":
        headers["X-Should-Retry"] = "false"  # OpenAI's clients would try any 5xx again.
    return web.json_response({"error": content}, status=plain.status, headers=headers)


class Transcriptions:
    def __init__(self, uploads: Uploads) -> None:
        self._uploads = uploads

    async def create(self, request: web.Request) -> web.Response:
        if not (whisper := self._uploads.engine.whisper):
            raise LcmStreamError("this server has no Whisper model: start it with --whisper small", "missing_extra")
        Settings.from_map(settings := Query(request, self._uploads.engine.settings).settings)
        if request.content_type != "multipart/form-data":
            raise FieldError("file", "the request must be a multipart form, with the audio as its field `file`")
        async with self._uploads.received(request, takes_fields=True) as upload:
            given = {name: text for name in ("language", "prompt") if (text := _last(upload, name))}
            job = _options_in(upload)
            job.update(settings=settings, whisper=asdict(whisper) | given)
            content, headers = await self._uploads.result_of(request, upload, "openai_job", job)
        media_type = "text/event-stream" if job["stream"] else _MEDIA_TYPES[job["format"]]
        return web.Response(body=content, headers=headers, content_type=media_type, charset="utf-8")


def _options_in(upload: Upload) -> dict[str, Any]:
    """Return the job's options. Fields that only steer OpenAI's own models, such as `model`, are passed over."""
    if (kind := _last(upload, "response_format") or "json") not in _MEDIA_TYPES:
        raise FieldError("response_format", f"response_format must be one of {', '.join(_MEDIA_TYPES)}")
    granularities = _all(upload, "timestamp_granularities") or ["segment"]
    if not set(granularities) <= {"word", "segment"}:
        raise FieldError("timestamp_granularities", "timestamp_granularities can hold word and segment")
    is_streamed = (_last(upload, "stream") or "").lower() == "true"
    if is_streamed and kind not in ("json", "text", "diarized_json"):
        raise FieldError("stream", "only json, text and diarized_json can be streamed")
    return {"format": kind, "granularities": granularities, "stream": is_streamed, "known": _known_speakers(upload)}


def _known_speakers(upload: Upload) -> list[tuple[str, str]]:
    """Save each reference clip beside the upload, and return its speaker's name with its path."""
    names, clips = _all(upload, "known_speaker_names"), _all(upload, "known_speaker_references")
    if len(names) != len(clips) or len(names) > MAX_KNOWN_SPEAKERS:
        problem = f"give one of known_speaker_references for each of at most {MAX_KNOWN_SPEAKERS} known_speaker_names"
        raise FieldError("known_speaker_names", problem)
    known = []
    for number, (name, clip) in enumerate(zip(names, clips, strict=True)):
        try:
            name = check_speaker_name(name)
        except LcmStreamError as error:
            raise FieldError("known_speaker_names", str(error)) from None
        with needing_room():
            (path := upload.files[0].path.with_name(f"reference-{number:02}")).write_bytes(_content_of(clip))
        known.append((name, str(path)))
    return known


def _content_of(url: str) -> bytes:
    head, _, data = url.partition(",")
    try:
        if head.startswith("data:") and head.endswith(";base64"):
            return base64.b64decode("".join(data.split()), validate=True)
    except (binascii.Error, ValueError):
        pass
    raise FieldError("known_speaker_references", "a reference must be a data URL, such as data:audio/wav;base64,UklG")


def _all(upload: Upload, name: str) -> list[str]:
    return upload.fields[f"{name}[]"] + upload.fields[name]


def _last(upload: Upload, name: str) -> str | None:
    return upload.fields[name][-1] if upload.fields[name] else None
