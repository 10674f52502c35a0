"""Opens a file in the page: runs its job, and puts what that finds into its recording."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from subprocess import DEVNULL
from typing import Any, BinaryIO

import msgpack
import numpy as np
from aiohttp import web

from lcm_stream.clients.web.bodies import check_size, needing_room, receive
from lcm_stream.clients.web.jobs import AT_ONCE, Engine, check_exit, running
from lcm_stream.clients.web.limits import MAX_UPLOADS, Places
from lcm_stream.clients.web.messages import Query
from lcm_stream.clients.web.review.audio import nameless_file
from lcm_stream.clients.web.review.recording import Recording
from lcm_stream.clients.web.review.saved import SavedCorrections
from lcm_stream.clients.web.review.shelf import Shelf
from lcm_stream.errors import LcmStreamError, warnings_sent_to
from lcm_stream.events import Turn
from lcm_stream.files.transcripts.transcript import Cue
from lcm_stream.settings import Settings
from lcm_stream.wire.requests import stream_name_for

_CHUNK_BYTES = 1 << 18


class Files:
    def __init__(self, shelf: Shelf, saved: SavedCorrections, engine: Engine) -> None:
        self._shelf, self._saved, self._engine = shelf, saved, engine
        self._places, self._turn = Places(MAX_UPLOADS, "files"), asyncio.Semaphore(AT_ONCE)

    def open_path(self, path: Path) -> None:
        self._start(path.name, DEVNULL, {"path": str(path.absolute()), "settings": self._engine.settings}, ExitStack())

    async def open_upload(self, request: web.Request) -> web.Response:
        query = Query(request, self._engine.settings, "name")
        Settings.from_map(query.settings)
        check_size(request.content_length or 0)
        self._shelf.check_room()
        with needing_room(), ExitStack() as held:
            held.enter_context(self._places.take())
            await receive(request, file := held.enter_context(nameless_file()))
            file.seek(0)
            recording = self._start(query.text.get("name", ""), file, {"path": None, "settings": query.settings}, held)
        return web.json_response(recording.summary())

    def _start(self, file_name: str, file: BinaryIO | int, job: dict[str, Any], held: ExitStack) -> Recording:
        """Add the recording, and hand what is `held` over to its work."""
        name = stream_name_for(PureWindowsPath(file_name).stem) or "recording"
        recording = self._shelf.open(name, "file", "waiting")
        job = self._engine.for_job() | job | {"name": stream_name_for(file_name) or name}
        release = held.pop_all().close
        recording.work = asyncio.create_task(self._run(recording, file, job))
        recording.work.add_done_callback(lambda _: release())
        return recording

    async def _run(self, recording: Recording, file: BinaryIO | int, job: dict[str, Any]) -> None:
        try:
            async with self._turn, running(f"{__package__}.file_job", json.dumps(job), stdin=file) as process:
                recording.stage = "labelling"
                async for kind, value in _reports(process):
                    self._take(recording, kind, value)
                check_exit(await process.wait())
        except LcmStreamError as error:
            recording.failure = str(error)
            if not recording.corrections:
                recording.drop_audio()
        finally:
            recording.stage = recording.share = None

    def _take(self, recording: Recording, kind: str, value: Any) -> None:
        if kind == "audio":
            self._shelf.keep_audio(recording, np.frombuffer(value["samples"], np.float32))
            recording.share = value["share"]
        elif kind == "labels":
            with warnings_sent_to(recording.note):
                corrections = self._saved.load([Turn(**turn) for turn in value["turns"]])
            recording.set_labels(corrections, value["duration"])
            recording.stage, recording.share = "transcribing" if self._engine.whisper else None, None
        elif kind == "words":
            recording.add_cues(map(_cue_from, value["cues"]), in_place_of_all=True)
            recording.share, recording.language = value["share"], value["language"]
        elif kind == "failure":
            raise LcmStreamError(value)
        else:
            recording.note(value)


async def _reports(process: asyncio.subprocess.Process) -> AsyncIterator[tuple[str, Any]]:
    unpacker = msgpack.Unpacker()
    while process.stdout and (data := await process.stdout.read(_CHUNK_BYTES)):
        unpacker.feed(data)
        for report in unpacker:
            yield report


def _cue_from(fields: dict[str, Any]) -> Cue:
    return replace(Cue(**fields), words=list(map(_cue_from, fields["words"])))
