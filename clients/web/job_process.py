"""A job's side of `jobs.run_job`. It is a process of its own, so that it holds up no live stream and can be stopped.

The job is a line of JSON on standard input. Reports go to standard output, each a line with a kind and a value.
"""

import json
import os
import shutil
import sys
import threading
from collections.abc import Callable
from typing import Any

from lcm_stream.errors import LcmStreamError, warnings_sent_to

Job = dict[str, Any]

_LONGEST_MESSAGE = 2000


def run(work: Callable[[Job], None]) -> None:
    """Do the job. Its `names` say what to call files in messages, and its `temporary` folder goes with the server."""
    job = json.loads(sys.stdin.readline())
    threading.Thread(target=_end_with_the_server, args=[job.get("temporary")], daemon=True).start()

    def for_user(text: str) -> str:
        for path, name in job["names"].items():
            text = text.replace(path, name)
        return text[:_LONGEST_MESSAGE]

    try:
        with warnings_sent_to(lambda text: report("warning", for_user(text))):
            work(job)
    except LcmStreamError as error:
        report("error", [for_user(str(error)), error.code])


def report(kind: str, value: object = None) -> None:
    try:
        print(json.dumps([kind, value]), flush=True)
    except BrokenPipeError:
        threading.Event().wait()  # The server is gone, so the other thread is about to end this process.


def _end_with_the_server(temporary: str | None) -> None:
    os.read(0, 1)  # The pipe closes however the server ends.
    if temporary:
        shutil.rmtree(temporary, ignore_errors=True)
    os._exit(1)
