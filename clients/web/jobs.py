"""How the server labels whole files: with which engine, and in processes that end with their task."""

import asyncio
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, BinaryIO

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
        whisper = self.whisper and asdict(self.whisper)
        return {"model": self.model, "voices": self.voices and str(self.voices), "whisper": whisper}


@asynccontextmanager
async def running(module: str, *arguments: str, stdin: BinaryIO | int) -> AsyncIterator[asyncio.subprocess.Process]:
    """Run a module meanwhile, with its output piped. In a session of its own, it gets no Ctrl-C."""
    command, pipe = (sys.executable, "-P", "-m", module, *arguments), asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(*command, stdin=stdin, stdout=pipe, start_new_session=True)
    try:
        yield process
    finally:
        if process.returncode is None:
            process.kill()
            await process.communicate()  # Waiting alone would hang on output that is unread.


def check_exit(status: int | None) -> None:
    if status:
        raise LcmStreamError(f"labelling failed with status {status}", "engine_failed")
