"""Does what a meeting still needs, or labels it again. What is found goes straight into its folder."""

from collections.abc import Callable
from pathlib import Path

from lcm_stream.clients.meetings.meeting import Meeting
from lcm_stream.clients.meetings.processing import label_again, recognise, take_in
from lcm_stream.clients.meetings.storage import locked
from lcm_stream.clients.web.job_process import Job, report, run
from lcm_stream.clients.words.choice import WhisperChoice
from lcm_stream.engine.offline.diarize import OfflineSystem
from lcm_stream.settings import Settings


def _begin(stage: str) -> Callable[[float | None], None]:
    report("stage", stage)
    return lambda share: report("share", share)


def work(job: Job) -> None:
    meeting = Meeting(Path(job["folder"]))
    with locked(meeting.folder):
        if job["source"] or job["again"]:
            progress = _begin("labelling")
            system = OfflineSystem(Settings.from_map(job["settings"]), job["model"], job["voices"])
            if job["source"]:
                take_in(meeting, Path(job["source"]), system, progress)
                report("taken in")
            else:
                label_again(meeting, system)
        if job["whisper"] and not meeting.has_all_words:
            progress = _begin("transcribing")
            recognise(meeting, WhisperChoice(**job["whisper"]).load(), progress)


if __name__ == "__main__":
    run(work)
