"""Labels one uploaded file, into the job's `result`."""

from pathlib import Path

from lcm_stream.audio.samples import PcmFormat
from lcm_stream.clients.web.job_process import Job, run
from lcm_stream.engine.offline.diarize import OfflineSystem
from lcm_stream.errors import warn
from lcm_stream.files.audio.reading import open_audio
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.labels.writers import format_named
from lcm_stream.settings import Settings


def label(job: Job) -> None:
    system = OfflineSystem(Settings.from_map(job["settings"]), job["model"], job["voices"])
    raw = job["raw"] and PcmFormat(**job["raw"])
    with open_audio(job["audio"], job["channel"], raw, track=job["track"]) as source:
        found = system.run(source.chunks, source.sample_rate)
    if found.note:
        warn(found.note)
    content = format_named(job["format"]).render(Labels(job["name"], found.turns, found.duration))
    Path(job["result"]).write_bytes(content.encode() if isinstance(content, str) else content)


if __name__ == "__main__":
    run(label)
