"""What the page asks for."""

import asyncio
import math
import signal
import sys
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from aiohttp import web

from lcm_stream.base.limits import check_speaker_name
from lcm_stream.clients.web.conversation import Streams
from lcm_stream.clients.web.follower import Follower
from lcm_stream.clients.web.jobs import Engine
from lcm_stream.clients.web.limits import MAX_UPLOAD_BYTES
from lcm_stream.clients.web.messages import attachment
from lcm_stream.clients.web.microphone import Captures
from lcm_stream.clients.web.review.downloads import LABEL_FORMATS, labels_file, transcript_file
from lcm_stream.clients.web.review.files import Files
from lcm_stream.clients.web.review.saved import SavedCorrections
from lcm_stream.clients.web.review.shelf import Shelf
from lcm_stream.clients.words.whisper import Whisper
from lcm_stream.errors import LcmStreamError
from lcm_stream.wire.requests import check_stream_name

_SECONDS_TO_CONFIRM = 10


class PageRoutes:
    def __init__(self, follower: Follower, streams: Streams, engine: Engine, whisper: Whisper | None) -> None:
        self._follower, self._shelf, self._saved = follower, Shelf(), SavedCorrections()
        self._files, self._captures = Files(self._shelf, self._saved, engine), Captures(streams, self._shelf, whisper)
        self._interrupted_at = -math.inf
        self._abilities = {"words": whisper is not None, "formats": LABEL_FORMATS, "uploadBytes": MAX_UPLOAD_BYTES}

    def add_to(self, application: web.Application, first_file: Path | None) -> None:
        async def lifetime(_: web.Application) -> AsyncIterator[None]:
            if first_file:
                self._files.open_path(first_file)
            with suppress(NotImplementedError):  # On Windows.
                asyncio.get_running_loop().add_signal_handler(signal.SIGINT, self._on_ctrl_c)
            yield
            await self._shelf.close_all()

        application.cleanup_ctx.append(lifetime)
        application.add_routes(
            [
                web.get("/view", self._view),
                web.get("/download", self._download_stream),
                web.post("/name", self._name),
                web.get("/microphone", self._captures.hold),
                web.post("/recordings", self._files.open_upload),
                web.get("/recordings/{id}", self._content),
                web.post("/recordings/{id}", self._correct),
                web.delete("/recordings/{id}", self._close),
                web.get("/recordings/{id}/audio", self._audio),
                web.get("/recordings/{id}/{what:labels|transcript}", self._download),
            ]
        )

    def _on_ctrl_c(self) -> None:
        """Stop the server; but if that would lose somebody's work, only when asked twice."""
        now, before = time.monotonic(), self._interrupted_at
        self._interrupted_at = now
        if now - before < _SECONDS_TO_CONFIRM or not (at_stake := self._shelf.only_here()):
            raise web.GracefulExit
        names = ", ".join(repr(each.name) for each in at_stake)
        print(f"Not downloaded from the page yet: {names}. Press Ctrl-C again to stop anyway.", file=sys.stderr)

    async def _view(self, request: web.Request) -> web.Response:
        """Answer with all that there is to choose from, and the chosen `recording` or `stream`."""
        view, span = self._follower.overview(), _whole_number(request, "span")
        covered, stream, recording = self._shelf.covered_runs(), None, None
        for each in view["streams"]:
            each["covered"] = each["run"] in covered
        if "recording" in request.query:
            recording = self._shelf.get(request.query["recording"])
        elif stream := self._follower.describe(request.query.get("stream"), span):
            stream["words"] = self._captures.said_lately(stream["run"])
            if stream["ended"]:
                recording = self._shelf.for_ended(stream["run"], self._follower.labels(stream["name"], as_people=True))
            elif (kept := self._shelf.of_run(stream["run"])) and kept.corrections:  # Its daemon was lost.
                recording = kept
        view |= {"stream": stream, "recording": recording and recording.summary(), "abilities": self._abilities}
        return web.json_response(view | {"recordings": [each.summary() for each in self._shelf.listed()]})

    async def _download_stream(self, request: web.Request) -> web.Response:
        return await labels_file(
            self._follower.labels(request.query.get("stream", "")), request.query.get("format", "")
        )

    async def _name(self, request: web.Request) -> web.Response:
        asked = await _json_in(request)
        try:
            stream, speaker = check_stream_name(asked["stream"]), ascii(asked["speaker"])[1:-1]
            name = check_speaker_name(asked["name"]) if asked["name"] else None
        except (TypeError, LookupError):
            raise LcmStreamError("expected JSON with a stream, a speaker and a name") from None
        await asyncio.to_thread(self._follower.name_speaker, stream, speaker, name, asked.get("save") is True)
        return web.Response(status=204)

    async def _content(self, request: web.Request) -> web.Response:
        return web.json_response(self._shelf[request.match_info["id"]].content())

    async def _correct(self, request: web.Request) -> web.Response:
        edit, recording = await _json_in(request), self._shelf[request.match_info["id"]]
        if not (corrections := recording.corrections):
            raise LcmStreamError("the recording has no labels yet")
        if recording not in self._shelf.listed():
            self._shelf.check_room()
        before = dict(corrections.names)
        corrections.take(edit)
        if recording.run:
            renamed = {speaker: name for speaker, name in corrections.names.items() if before.get(speaker) != name}
            self._follower.pass_names_on(recording.name, recording.run, renamed)
        else:
            try:
                await self._saved.save(corrections)
            except LcmStreamError as error:
                recording.note(f"corrections last only while this recording is open: {error}")
        return web.json_response(recording.content())

    async def _close(self, request: web.Request) -> web.Response:
        if (recording := self._shelf[request.match_info["id"]]).stage == "recording":
            raise LcmStreamError("stop the recording first")
        await self._shelf.close(recording)
        return web.Response(status=204)

    async def _audio(self, request: web.Request) -> web.Response:
        if not (recording := self._shelf[request.match_info["id"]]).audio:
            raise LcmStreamError("the server does not have this recording's audio", "not_found")
        response = recording.audio.response(request)
        response.headers.update(attachment(recording.name, ".wav"))
        return response

    async def _download(self, request: web.Request) -> web.Response:
        recording, format_name = self._shelf[request.match_info["id"]], request.query.get("format", "")
        recording.downloaded = recording.revision
        if request.match_info["what"] == "transcript":
            return await transcript_file(recording, format_name)
        return await labels_file(recording.labels(), format_name)


async def _json_in(request: web.Request) -> Any:
    try:
        return await request.json()
    except (ValueError, LookupError, RecursionError):
        raise LcmStreamError("the request must be JSON") from None


def _whole_number(request: web.Request, name: str) -> int:
    text = request.query.get(name, "0")
    if not (text.isdecimal() and len(text) < 10):
        raise LcmStreamError(f"{name} must be a whole number")
    return int(text)
