"""Who may connect: the clients whose keys are in a folder, for as long as they are there."""

import logging
import os
import socket
import stat
import time
from contextlib import ExitStack, suppress
from functools import lru_cache
from pathlib import Path

import zmq

from lcm_stream.errors import LcmStreamError
from lcm_stream.wire.keys import read_key

log = logging.getLogger(__name__)

_CHECK_SECONDS = 1.0


class AuthorizedKeys:
    """Reads the folder at each connection and once a second, so that keys can come and go without a restart."""

    def __init__(self, context: zmq.SyncContext, folder: Path, stack: ExitStack) -> None:
        from zmq.auth.thread import ThreadAuthenticator

        if folder.is_dir() and not os.access(folder, os.R_OK | os.X_OK):
            raise LcmStreamError(f"cannot read the clients' keys in {folder}: check its owner and permissions")
        if not [read_key(path) for path in folder.glob("*.key")]:
            raise LcmStreamError(f"{folder} holds no client's .key file, so nobody could connect")
        self._folder = folder
        self._connections: dict[int, tuple[int, bytes]] = {}  # By descriptor: its inode, and the client's key.
        self._next_check = 0.0
        authenticator = ThreadAuthenticator(context)
        authenticator.configure_curve_callback("*", self)
        authenticator.start()
        stack.callback(authenticator.stop)

    def callback(self, _domain: str, key: bytes) -> bool:
        """Tell pyzmq, in its own thread, whether to admit a key."""
        if not (is_listed := key in self._listed()):
            _log_refusal(key, int(time.monotonic() // 60))
        return is_listed

    def note_sender_of(self, frame: zmq.Frame) -> None:
        """Remember a connection. Nobody is sent anything before a request or a subscription has come from them."""
        with suppress(zmq.ZMQError, OSError):
            descriptor, key = int(frame.get(zmq.SRCFD)), str(frame.get("User-Id")).encode()
            if stat.S_ISSOCK((found := os.fstat(descriptor)).st_mode):
                self._connections[descriptor] = found.st_ino, key

    def cut_off_withdrawn(self) -> None:
        """Disconnect the clients whose keys are no longer listed.

        ZeroMQ checks a key only once, and cannot close one client's connection; so that is shut beneath it.
        """
        if time.monotonic() < self._next_check or not self._connections:
            return
        self._next_check, listed = time.monotonic() + _CHECK_SECONDS, self._listed()
        for descriptor, (inode, key) in list(self._connections.items()):
            if key not in listed:
                del self._connections[descriptor]
                with suppress(OSError):
                    _shut(descriptor, inode)
                    log.warning("cut off the withdrawn key %s", key.decode())

    def _listed(self) -> set[bytes | None]:
        keys = set()
        for path in self._folder.glob("*.key"):
            with suppress(OSError):
                found = path.stat()
                keys.add(_key_in(path, (found.st_ino, found.st_size, found.st_ctime_ns)))
        return keys


def _shut(descriptor: int, inode: int) -> None:
    copy = os.dup(descriptor)
    try:
        if os.fstat(copy).st_ino != inode:
            raise OSError("the connection has closed, and its descriptor is something else's now")
        connection = socket.socket(fileno=copy)
        try:
            connection.shutdown(socket.SHUT_RDWR)
        finally:
            connection.detach()
    finally:
        os.close(copy)


@lru_cache(maxsize=10_000)
def _key_in(path: Path, _version: tuple[int, ...]) -> bytes | None:
    try:
        return read_key(path)
    except LcmStreamError as error:
        log.warning("%s", error)
        return None


@lru_cache(maxsize=1000)
def _log_refusal(key: bytes, _minute: int) -> None:
    """Log a refused key once a minute, since its client keeps trying."""
    log.warning("refused the unlisted key %s", key.decode())
