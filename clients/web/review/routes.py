"""What the page asks about meetings."""

import asyncio
import re
import shutil
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import soundfile
from aiohttp import web

from lcm_stream.clients.meetings.collection import Meetings, delete, find_in, now
from lcm_stream.clients.meetings.importing import open_recording
from lcm_stream.clients.meetings.meeting import MAX_TITLE, Details, Meeting, check_title
from lcm_stream.clients.meetings.processing import keep_names, save_voice
from lcm_stream.clients.web.bodies import SavedFile, Upload, continue_later, needing_room
from lcm_stream.clients.web.jobs import Engine
from lcm_stream.clients.web.limits import MAX_UPLOADS, Places
from lcm_stream.clients.web.messages import Query, attachment
from lcm_stream.clients.web.review.content import content_of
from lcm_stream.clients.web.review.downloads import labels_file, transcript_file
from lcm_stream.clients.web.review.tasks import Tasks
from lcm_stream.errors import LcmStreamError, warnings_sent_to
from lcm_stream.files.labels.writers import one_line
from lcm_stream.settings import Settings

_MODELS = ("default", "neural", "plp")
_UPLOADING = ".uploading-"
_STALE_SECONDS = 3600


class MeetingRoutes:
    def __init__(self, meetings: Meetings, tasks: Tasks, engine: Engine) -> None:
        self._meetings, self._tasks, self._engine = meetings, tasks, engine
        self._places, self._writing = Places(MAX_UPLOADS, "files"), asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/meetings", self._list),
            web.post("/meetings", self._open_upload, expect_handler=continue_later),
            web.get("/meetings/{id}", self._content),
            web.post("/meetings/{id}", self._correct),
            web.delete("/meetings/{id}", self._delete),
            web.post("/meetings/{id}/details", self._rename),
            web.post("/meetings/{id}/labels", self._label_again),
            web.post("/meetings/{id}/voice", self._save_voice),
            web.get("/meetings/{id}/audio", self._audio),
            web.get("/meetings/{id}/labels", self._labels),
            web.get("/meetings/{id}/transcript", self._transcript),
        ]

    def summary(self, name: str) -> dict[str, Any] | None:
        """Return what the page asks for several times a second, and start any work that the meeting needs."""
        try:
            meeting = self._meetings[name]
        except LcmStreamError:
            return None
        with suppress(LcmStreamError):  # Its content says what is wrong.
            self._tasks.complete(meeting)
        progress = self._tasks.of[meeting]
        state = {"stage": self._tasks.stage_of(meeting), "share": progress.share, "failure": progress.failure}
        return {"id": name, "revision": meeting.revision, "notes": progress.notes, **state}

    def remove_stale_uploads(self) -> None:
        """Remove what a server that was killed was receiving."""
        for folder in self._meetings.folder.glob(f"{_UPLOADING}*"):
            with suppress(OSError):
                if all(time.time() - path.stat().st_mtime > _STALE_SECONDS for path in (folder, *folder.iterdir())):
                    shutil.rmtree(folder)

    def _meeting(self, request: web.Request) -> Meeting:
        return self._meetings[request.match_info["id"]]

    async def _list(self, request: web.Request) -> web.Response:
        wanted = request.query.get("search", "").strip()

        def entries() -> list[dict[str, Any]]:
            return [
                {"id": meeting.folder.name, "title": details.title, "date": details.date.isoformat()}
                | {"seconds": _seconds_of(meeting), "excerpt": excerpt}
                for meeting, details in self._meetings.newest_first()
                if (excerpt := find_in(meeting, details.title, wanted)) is not None
            ]

        return web.json_response({"folder": str(self._meetings.folder), "meetings": await asyncio.to_thread(entries)})

    async def _open_upload(self, request: web.Request) -> web.Response:
        """Take a form with a recording, and after it any labels and transcript that it has."""
        query = Query(request, self._engine.settings, "date")
        Settings.from_map(query.settings)
        date = _date_in(query.text["date"]) if "date" in query.text else now()
        self._tasks.check_room()
        with needing_room():
            self._meetings.folder.mkdir(0o700, parents=True, exist_ok=True)
            folder = tempfile.TemporaryDirectory(prefix=_UPLOADING, dir=self._meetings.folder)
        with folder, self._places.take():
            await (upload := Upload(request, Path(folder.name), most_files=3)).receive()
            audio, *results = map(_with_its_ending, upload.files)
            details = Details(one_line(upload.files[0].name.stem)[:MAX_TITLE] or "Recording", date)
            options = [query.settings, self._engine.model]
            try:
                meeting = await asyncio.to_thread(
                    open_recording, self._meetings, details, audio, results, options, True
                )
            except LcmStreamError as error:
                message = str(error)
                for path, file in zip(results, upload.files[1:], strict=True):
                    message = message.replace(str(path), file.name.name)
                raise LcmStreamError(message, error.code) from None
        if self._tasks.of[meeting].failure:
            await self._tasks.stop(meeting)  # So that it is tried again.
        self._tasks.complete(meeting, query.settings)
        return web.json_response({"id": meeting.folder.name})

    async def _content(self, request: web.Request) -> web.Response:
        return web.json_response(await asyncio.to_thread(content_of, self._meeting(request)))

    async def _correct(self, request: web.Request) -> web.Response:
        asked, meeting = await json_in(request), self._meeting(request)
        async with self._writing:
            await asyncio.to_thread(meeting.correct, asked)
        return await self._content(request)

    async def _rename(self, request: web.Request) -> web.Response:
        asked, meeting = await json_in(request), self._meeting(request)
        date = _date_in(asked["date"]) if "date" in asked else meeting.details().date
        meeting.save_details(replace(meeting.details(), title=check_title(asked.get("title")), date=date))
        return web.Response(status=204)

    async def _delete(self, request: web.Request) -> web.Response:
        await self._stop_work(meeting := self._meeting(request))
        await asyncio.to_thread(delete, meeting)
        return web.Response(status=204)

    async def _label_again(self, request: web.Request) -> web.Response:
        asked, meeting = await json_in(request), self._with_audio(request)
        if (model := asked.pop("model", None)) not in (None, *_MODELS):
            raise LcmStreamError(f"the model must be one of {', '.join(_MODELS)}")
        if not asked.keys() <= {"speakers", "layout"}:
            raise LcmStreamError("only the speakers, the layout and the model can be chosen")
        # The command's own count and tuning would contradict another count or model.
        dropped = {
            "speakers",
            *(("min_speakers", "max_speakers") * ("speakers" in asked)),
            *(("tuning",) * bool(model)),
        }
        settings = {name: value for name, value in self._engine.settings.items() if name not in dropped} | asked
        Settings.from_map(settings)
        await self._stop_work(meeting)
        async with self._writing:
            await asyncio.to_thread(keep_names, meeting)
        self._tasks.start(meeting, {"again": True, "settings": settings, "model": model or self._engine.model})
        return web.Response(status=204)

    async def _save_voice(self, request: web.Request) -> web.Response:
        speaker, meeting = str((await json_in(request)).get("speaker")), self._with_audio(request)
        if not self._engine.voices:
            raise LcmStreamError("there is no folder to save voices in: start with --voices DIR")
        warnings: list[str] = []
        async with self._writing:
            with warnings_sent_to(warnings.append):
                await asyncio.to_thread(save_voice, meeting, speaker, self._engine.voices, self._engine.model)
        return web.json_response({"warnings": warnings})

    async def _audio(self, request: web.Request) -> web.FileResponse:
        meeting = self._with_audio(request)
        path = meeting.mono_path if meeting.mono_path.exists() and "format" not in request.query else meeting.audio_path
        return web.FileResponse(
            path, headers=attachment(meeting.details().title, ".wav") | {"Content-Type": "audio/wav"}
        )

    async def _labels(self, request: web.Request) -> web.Response:
        labels = await asyncio.to_thread(self._meeting(request).labels)
        return await labels_file(labels, request.query.get("format", ""))

    async def _transcript(self, request: web.Request) -> web.Response:
        return await transcript_file(self._meeting(request), request.query.get("format", ""), "times" in request.query)

    def _with_audio(self, request: web.Request) -> Meeting:
        if not (meeting := self._meeting(request)).audio_path.exists() or meeting.details().source:
            raise LcmStreamError("this meeting has no audio", "not_found")
        return meeting

    async def _stop_work(self, meeting: Meeting) -> None:
        if self._tasks.stage_of(meeting) == "recording":
            raise LcmStreamError("stop the recording first")
        await self._tasks.stop(meeting)


async def json_in(request: web.Request) -> dict[str, Any]:
    with suppress(ValueError, LookupError, RecursionError):
        if isinstance(content := await request.json(), dict):
            return content
    raise LcmStreamError("the request must be a map in JSON")


def _date_in(text: Any) -> datetime:
    with suppress(TypeError, ValueError, OverflowError, OSError):
        if 1900 < (date := datetime.fromisoformat(text).astimezone()).year < 9000:
            return date
    raise LcmStreamError(f"the date must be such as 2026-05-31T14:00, not {text!r:.40}")


def _with_its_ending(file: SavedFile) -> Path:
    """Give a saved file the ending of its own name, which says what a file of text holds."""
    suffix = file.name.suffix if re.fullmatch(r"\.\w{1,10}", file.name.suffix) else ""
    return file.path.replace(file.path.with_suffix(suffix))


def _seconds_of(meeting: Meeting) -> float | None:
    try:
        return float(soundfile.info(meeting.audio_path).duration)
    except (OSError, soundfile.LibsndfileError):
        return None
