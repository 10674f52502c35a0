"""How the server works on whole files: with which engine, and in processes that end with their task."""

import asyncio
import json
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from lcm_stream.clients.words.choice import WhisperChoice
from lcm_stream.errors import LcmStreamError

AT_ONCE = 2


@dataclass(frozen=True)
class Engine:
    """What the command was given. A request's own options win over the `settings`."""

    settings: dict[str, Any]
    model: str | None
    voices: Path | None
    whisper: WhisperChoice | None

    def for_job(self) -> dict[str, Any]:
        voices, whisper = self.voices and str(self.voices), self.whisper and asdict(self.whisper)
        return {"settings": self.settings, "model": self.model, "voices": voices, "whisper": whisper}


async def run_job(module: str, job: dict[str, Any], on_report: Callable[[str, Any], None]) -> None:
    """Run a module that calls `job_process.run`, and raise its error. In a session of its own, it gets no Ctrl-C."""
    command, pipe = (sys.executable, "-P", "-m", module), asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, start_new_session=True)
    assert process.stdin and process.stdout
    try:
        process.stdin.write(f"{json.dumps(job)}\n".encode())
        async for line in process.stdout:
            kind, value = json.loads(line)
            if kind == "error":
                raise LcmStreamError(*value)
            on_report(kind, value)
        if status := await process.wait():
            raise LcmStreamError(f"labelling failed with status {status}", "engine_failed")
    finally:
        if process.returncode is None:
            process.kill()
        process.stdin.close()
        await process.stdout.read()  # Waiting alone would hang on output that is unread.
        await process.wait()
