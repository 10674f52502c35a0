"""The daemon's two sockets."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

import zmq

from lcm_stream.errors import LcmStreamError
from lcm_stream.service.config import Config
from lcm_stream.service.network.authorization import AuthorizedKeys
from lcm_stream.service.storage.locks import exclusive
from lcm_stream.wire.endpoints import check_endpoint
from lcm_stream.wire.keys import read_key
from lcm_stream.wire.requests import MAX_MESSAGE_BYTES

_LINGER_MS = 2000
_BATCH = 256  # Messages read in a row, before the workers have their turn.
_LONGEST_TOPIC = 1024
# Plain numbers, and a call for each frame: pyzmq's flags and multipart methods cost more than the sending.
_IN, _NOW, _MORE_NOW = int(zmq.POLLIN), int(zmq.NOBLOCK), int(zmq.SNDMORE | zmq.NOBLOCK)


class Sockets:
    def __init__(self, config: Config, stack: ExitStack) -> None:
        self.dropped_replies = 0
        context = zmq.Context()
        stack.callback(context.term)
        self.authorized = AuthorizedKeys(context, config.allow, stack) if config.allow else None
        self.ingest, self.publish = (_socket(context, kind, config.key, stack) for kind in (zmq.ROUTER, zmq.XPUB))
        self.ingest.router_mandatory = True
        self.ingest.sndhwm, self.ingest.rcvhwm = 256, 64
        # ZeroMQ cuts off without a word; the protocol's own limit is lower, so that it can answer.
        self.ingest.maxmsgsize = 8 * MAX_MESSAGE_BYTES
        self.publish.xpub_verbose = True
        self.publish.maxmsgsize = _LONGEST_TOPIC
        self.ingest_endpoint = _bind(self.ingest, config.ingest, stack)
        self.publish_endpoint = _bind(self.publish, config.publish, stack)

    @property
    def has_requests(self) -> bool:
        return _is_readable(self.ingest)

    def requests(self) -> Iterator[tuple[bytes, list[bytes]]]:
        for peer, *frames in self._waiting(self.ingest):
            yield peer, frames

    def subscriptions(self) -> Iterator[bytes]:
        return (frames[0][1:] for frames in self._waiting(self.publish) if frames[0].startswith(b"\x01"))

    def reply(self, peer: bytes, message: bytes) -> None:
        """Send a reply without waiting, or drop it.

        Acknowledgements are cumulative and requests can be repeated, so a drop loses nothing.
        """
        try:
            self.ingest.send(peer, _MORE_NOW)
            self.ingest.send(message, _NOW)
        except zmq.ZMQError:
            self.dropped_replies += 1

    def broadcast(self, stream: str, kind: str, event: bytes) -> None:
        self.publish.send(f"{stream}/{kind}".encode(), _MORE_NOW)
        self.publish.send(event, _NOW)

    def _waiting(self, socket: zmq.Socket[bytes]) -> Iterator[list[bytes]]:
        for _ in range(_BATCH):
            if not _is_readable(socket):
                return
            frames = [socket.recv(copy=False)]
            while frames[-1].more:
                frames.append(socket.recv(copy=False))
            if self.authorized:
                self.authorized.note_sender_of(frames[-1])
            yield [frame.bytes for frame in frames]


def _is_readable(socket: zmq.Socket[bytes]) -> bool:
    return bool(zmq.zmq_poll([(socket, _IN)], 0))


def _socket(context: zmq.SyncContext, kind: int, key: Path | None, stack: ExitStack) -> zmq.Socket[bytes]:
    socket = context.socket(kind)
    stack.callback(socket.close, _LINGER_MS)
    socket.tcp_keepalive = 1
    if key:
        socket.curve_secretkey, socket.curve_server = read_key(key, "secret"), True
    return socket


def _bind(socket: zmq.Socket[bytes], endpoint: str, stack: ExitStack) -> str:
    endpoint = check_endpoint(endpoint)
    if endpoint.startswith("ipc://"):
        path = Path(endpoint[6:])
        if path.exists() and not path.is_socket():  # Binding would delete it.
            raise LcmStreamError(f"cannot listen on {endpoint}: a file is there")
        # A second bind of the path would succeed, and take it from the first.
        stack.enter_context(exclusive(Path(f"{path}.lock"), endpoint))
    try:
        socket.ipv6 = "[" in endpoint
        socket.bind(endpoint)
    except zmq.ZMQError as error:
        raise LcmStreamError(f"cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}") from None
    if endpoint.startswith("ipc://"):
        with suppress(LcmStreamError):  # Too long, in full, for a client to connect to.
            endpoint = check_endpoint(f"ipc://{path.absolute()}")
        return endpoint
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)
