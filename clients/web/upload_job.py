"""Labels one uploaded file. It is a process of its own, so that it holds up no live stream and can be stopped.

The job comes as JSON on standard input. The result goes into the job's folder, and the outcome to standard output.
"""

import json
import sys
from pathlib import Path
from typing import Any

from lcm_stream.audio.samples import PcmFormat
from lcm_stream.engine.offline.diarize import OfflineSystem
from lcm_stream.errors import LcmStreamError, warnings_sent_to
from lcm_stream.files.audio.reading import open_audio
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.labels.writers import format_named
from lcm_stream.settings import Settings


def label(job: dict[str, Any]) -> dict[str, Any]:
    """Write the job's result, and return its `warnings`; or else an error's `code` and `message`."""
    warnings: list[str] = []

    def for_client(text: str) -> str:
        return text.replace(job["audio"], "the upload")

    try:
        system = OfflineSystem(Settings.from_map(job["settings"]), job["model"], job["voices"])
        raw = job["raw"] and PcmFormat(**job["raw"])
        opened = open_audio(job["audio"], job["channel"], raw, track=job["track"])
        with warnings_sent_to(warnings.append), opened as source:
            found = system.run(source.chunks, source.sample_rate)
        content = format_named(job["format"]).render(Labels(job["name"], found.turns, found.duration))
    except LcmStreamError as error:
        return {"code": error.code, "message": for_client(str(error))}
    Path(job["result"]).write_bytes(content.encode() if isinstance(content, str) else content)
    return {"warnings": [for_client(text) for text in dict.fromkeys([*warnings, found.note]) if text]}


if __name__ == "__main__":
    print(json.dumps(label(json.load(sys.stdin))))
