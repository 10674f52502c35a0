"""Runs Python in a child of a process that has done the slow imports, which are most of what a short command costs."""

import gc
import multiprocessing
import os
import sys
from types import ModuleType

# None of these imports the default endpoints by name, so a child can still change them.
_ENGINES = ["lcm_stream.engine.offline.diarize", "lcm_stream.engine.stream.diarizer"]
_LIBRARIES = ["aiohttp.web", "av", "faster_whisper", "optuna", "pytest", "rich.live", "scipy.signal", "typer", "zmq"]


def start(code, arguments, folder, environment, endpoints, log):
    """`endpoints` take the place of the default ingest and publish endpoints. All that is printed goes to `log`."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([*_ENGINES, *_LIBRARIES])
    log.touch()
    process = context.Process(target=_run, args=(code, arguments, folder, environment, endpoints, log))
    process.start()
    return process


def _run(code, arguments, folder, environment, endpoints, log):
    from lcm_stream.wire import endpoints as defaults

    assert not {"lcm_stream.clients.zeromq.connection", "lcm_stream.service.config"} & sys.modules.keys()
    defaults.DEFAULT_INGEST, defaults.DEFAULT_PUBLISH = endpoints
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), 1)
    os.dup2(1, 2)
    gc.freeze()  # Or each collection would copy the pages that are shared with the parent.
    sys.modules["__main__"] = ModuleType("__main__")  # Or each worker that is spawned would import pytest.
    sys.argv = arguments
    exec(code, {"__name__": "__main__"})
