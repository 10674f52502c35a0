"""The work that this server is doing on meetings, and how that went."""

import asyncio
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

from lcm_stream.clients.meetings.meeting import Meeting
from lcm_stream.clients.meetings.storage import is_locked
from lcm_stream.clients.web.jobs import AT_ONCE, Engine, run_job
from lcm_stream.errors import LcmStreamError

MAX_WAITING = 32
_MOST_NOTES = 10


@dataclass
class Progress:
    stage: str | None = None  # "waiting", "labelling", "recording" or "transcribing".
    share: float | None = None  # How much of that is done.
    failure: str | None = None
    notes: list[str] = field(default_factory=list)
    task: asyncio.Task[None] | None = None

    def note(self, warning: str) -> None:
        if warning not in self.notes and len(self.notes) < _MOST_NOTES:
            self.notes.append(warning)


class Tasks:
    def __init__(self, engine: Engine) -> None:
        self.of: dict[Meeting, Progress] = defaultdict(Progress)
        self._engine, self._turn = engine, asyncio.Semaphore(AT_ONCE)

    def stage_of(self, meeting: Meeting) -> str | None:
        """Return the work that is going on, which may be another command's."""
        if meeting in self.of and self.of[meeting].stage:
            return self.of[meeting].stage
        if is_locked(meeting.folder):
            return "recording" if meeting.events_path.exists() else "elsewhere"
        return None

    def check_room(self) -> None:
        if sum(each.stage == "waiting" for each in self.of.values()) >= MAX_WAITING:
            raise LcmStreamError(f"at most {MAX_WAITING} meetings can wait to be worked on", "busy")

    def complete(self, meeting: Meeting, settings: dict[str, Any] | None = None) -> None:
        """Start on the audio, labels or words that a meeting lacks, unless that has been tried."""
        lacks_words = self._engine.whisper and meeting.audio_path.exists() and not meeting.has_all_words
        is_untried = not (self.of[meeting].task or self.stage_of(meeting))
        if is_untried and (meeting.details().source or lacks_words):
            self.start(meeting, {"again": False} | ({"settings": settings} if settings else {}))

    def start(self, meeting: Meeting, options: dict[str, Any]) -> None:
        self.check_room()
        details = meeting.details()
        source = meeting.folder / details.source if details.source else None
        names = {str(source): f"{details.title}{source.suffix}"} if source and source.parent == meeting.folder else {}
        job = self._engine.for_job() | {"folder": str(meeting.folder), "source": source and str(source), "names": names}
        progress = self.of[meeting] = Progress("waiting")
        progress.task = asyncio.create_task(self._run(meeting, progress, job | options))

    async def stop(self, meeting: Meeting) -> None:
        if meeting in self.of and (task := self.of[meeting].task):
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)
        self.of.pop(meeting, None)

    async def stop_all(self) -> None:
        await asyncio.gather(*map(self.stop, list(self.of)))

    async def _run(self, meeting: Meeting, progress: Progress, job: dict[str, Any]) -> None:
        def take(kind: str, value: Any) -> None:
            if kind == "stage":
                progress.stage, progress.share = value, None
            elif kind == "share":
                progress.share = value
            elif kind == "warning":
                progress.note(value)
            else:  # The audio is taken in. Only the server writes the details, so that no new title is lost.
                meeting.save_details(replace(meeting.details(), source=None))
                for upload in meeting.folder.glob("upload*"):
                    upload.unlink()

        try:
            async with self._turn:
                await run_job(f"{__package__}.meeting_job", job, take)
        except LcmStreamError as error:
            progress.failure = str(error)
        finally:
            progress.stage = progress.share = None
