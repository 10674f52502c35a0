"""A daemon that a command starts for itself. Run as a module, this is that daemon, and it ends with its parent."""

import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import typer

from lcm_stream.errors import LcmStreamError
from lcm_stream.wire.endpoints import is_local

_STOP_SECONDS = 10
_ANY_PORT = "tcp://127.0.0.1:*"


def is_vacant(endpoint: str) -> bool:
    """Return whether the endpoint is on this machine, and nothing listens there. A daemon that hangs still listens."""
    if not is_local(endpoint) or endpoint.endswith((":*", ":0")):
        return False
    try:
        if endpoint.startswith("ipc://"):
            with socket.socket(socket.AF_UNIX) as probe:
                probe.settimeout(1)
                probe.connect(endpoint.removeprefix("ipc://"))
        else:
            host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
            socket.create_connection((host.strip("[]"), int(port)), timeout=1).close()
    except OSError as error:
        return isinstance(error, ConnectionRefusedError | FileNotFoundError)
    return False


@contextmanager
def own_daemon(ingest: str, publish: str, arguments: Sequence[str]) -> Iterator[None]:
    """Run `lcm-stream serve` with these `arguments` meanwhile. If it cannot start, it says why and the command ends."""
    with _serving(ingest, publish, [*arguments, "--log-level", "warning"], log=None) as daemon:
        while is_vacant(publish):
            if daemon.poll() is not None:
                raise typer.Exit(1)
            time.sleep(0.05)
        yield


@contextmanager
def daemon_on_free_ports() -> Iterator[tuple[str, str]]:
    """Run a daemon meanwhile, with its log hidden, and give its ingest and publish endpoints."""
    with _serving(_ANY_PORT, _ANY_PORT, [], log=subprocess.PIPE) as daemon:
        line = daemon.stderr.readline() if daemon.stderr else ""
        if not (ready := re.search(r"ingest (\S+) publish (\S+)", line)):
            raise LcmStreamError(f"the daemon did not start: {line.strip()}")
        yield ready[1], ready[2]


@contextmanager
def _serving(
    ingest: str, publish: str, arguments: list[str], log: int | None = None
) -> Iterator[subprocess.Popen[str]]:
    command = [sys.executable, "-P", "-m", __name__, "serve", "--ingest", ingest, "--publish", publish, *arguments]
    # In a session of its own it gets no Ctrl-C, and so is still there to finish the command's streams.
    daemon = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log, text=True, start_new_session=True)
    try:
        yield daemon
    finally:
        try:
            daemon.communicate(timeout=_STOP_SECONDS)  # This closes its input, which stops it.
        except subprocess.TimeoutExpired:
            daemon.kill()
            daemon.wait()


def _stop_when_input_closes() -> None:
    """Stop this process when its standard input closes, which happens however the parent ends."""
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    from lcm_stream.clients.cli.main import main

    threading.Thread(target=_stop_when_input_closes, daemon=True).start()
    main()
