"""What the page asks for. Its questions about meetings are answered in `review`."""

import asyncio
from collections.abc import AsyncIterator

from aiohttp import web

from lcm_stream.base.limits import check_speaker_name
from lcm_stream.clients.meetings.collection import Meetings, now
from lcm_stream.clients.meetings.meeting import Details, Meeting
from lcm_stream.clients.web.conversation import Streams
from lcm_stream.clients.web.jobs import Engine
from lcm_stream.clients.web.limits import MAX_UPLOAD_BYTES
from lcm_stream.clients.web.microphone import Captures
from lcm_stream.clients.web.review.downloads import HAS_DOCX, LABEL_FORMATS, labels_file
from lcm_stream.clients.web.review.routes import MeetingRoutes, json_in
from lcm_stream.clients.web.review.tasks import Tasks
from lcm_stream.clients.web.subscription import Subscription
from lcm_stream.clients.words.whisper import Whisper
from lcm_stream.errors import LcmStreamError
from lcm_stream.wire.requests import check_stream_name


class PageRoutes:
    def __init__(
        self, subscription: Subscription, streams: Streams, meetings: Meetings, engine: Engine, whisper: Whisper | None
    ) -> None:
        self._subscription, self._meetings, self._tasks = subscription, meetings, Tasks(engine)
        self._of_meetings = MeetingRoutes(meetings, self._tasks, engine)
        self._captures = Captures(streams, meetings, self._tasks, whisper)
        self._abilities = {"words": whisper is not None, "formats": LABEL_FORMATS, "docx": HAS_DOCX}

    def add_to(self, application: web.Application, first: Meeting | None) -> None:
        async def lifetime(_: web.Application) -> AsyncIterator[None]:
            self._of_meetings.remove_stale_uploads()
            if first:
                self._tasks.complete(first)
            yield
            await self._tasks.stop_all()

        application.cleanup_ctx.append(lifetime)
        application.add_routes(
            [
                web.get("/view", self._view),
                web.get("/download", self._download_stream),
                web.post("/name", self._name),
                web.post("/keep", self._keep_stream),
                web.get("/microphone", self._captures.hold),
                *self._of_meetings.routes(),
            ]
        )

    async def _view(self, request: web.Request) -> web.Response:
        """Answer with the `streams` that there are, and the chosen `meeting` or `stream`."""
        view, span, kept = self._subscription.overview(), _whole_number(request, "span"), self._captures.finished
        view["streams"] = [each for each in view["streams"] if each["run"] not in kept]
        if "meeting" in request.query:
            view["meeting"] = self._of_meetings.summary(request.query["meeting"])
        elif stream := self._subscription.describe(request.query.get("stream"), span):
            own = {"words": self._captures.said_lately(stream["run"]), "meeting": kept.get(stream["run"])}
            view["stream"] = stream | own
        return web.json_response(view | {"abilities": self._abilities | {"uploadBytes": MAX_UPLOAD_BYTES}})

    async def _download_stream(self, request: web.Request) -> web.Response:
        labels = self._subscription.labels(request.query.get("stream", ""))
        return await labels_file(labels, request.query.get("format", ""))

    async def _keep_stream(self, request: web.Request) -> web.Response:
        """Make a meeting of the labels of another program's stream, so that they can be corrected."""
        labels = self._subscription.labels(str((await json_in(request)).get("stream")), as_people=True)
        meeting = self._meetings.create(Details(labels.recording, now()))
        meeting.save_labels(labels)
        return web.json_response({"id": meeting.folder.name})

    async def _name(self, request: web.Request) -> web.Response:
        asked = await json_in(request)
        try:
            stream, speaker = check_stream_name(asked["stream"]), ascii(asked["speaker"])[1:-1]
            name = check_speaker_name(asked["name"]) if asked["name"] else None
        except (TypeError, LookupError):
            raise LcmStreamError("expected JSON with a stream, a speaker and a name") from None
        await asyncio.to_thread(self._subscription.name_speaker, stream, speaker, name, asked.get("save") is True)
        return web.Response(status=204)


def _whole_number(request: web.Request, name: str) -> int:
    text = request.query.get(name, "0")
    if not (text.isdecimal() and len(text) < 10):
        raise LcmStreamError(f"{name} must be a whole number")
    return int(text)
