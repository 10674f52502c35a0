"""A client's socket."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zmq

from lcm_stream.errors import LcmStreamError
from lcm_stream.wire.encoding import unpack_map
from lcm_stream.wire.endpoints import check_endpoint
from lcm_stream.wire.keys import read_key
from lcm_stream.wire.requests import pack_message


@dataclass(frozen=True)
class Keys:
    """For a daemon that uses CURVE."""

    secret: str | Path  # The client's NAME.key_secret.
    server: str | Path  # The daemon's NAME.key.


def connect(kind: int, endpoint: str, keys: Keys | None) -> zmq.Socket[bytes]:
    endpoint = check_endpoint(endpoint)
    curve = keys and (read_key(Path(keys.secret), "secret"), read_key(Path(keys.server)))
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    socket.linger = 0
    socket.heartbeat_ivl, socket.heartbeat_timeout = (5000, 20_000) if kind == zmq.DEALER else (0, 0)
    socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 10, 5
    try:
        socket.ipv6 = "[" in endpoint
        if curve:
            socket.curve_secretkey, socket.curve_serverkey = curve
            socket.curve_publickey = zmq.curve_public(curve[0])
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        socket.close()
        raise LcmStreamError(f"cannot connect to {endpoint}: {zmq.strerror(error.errno or 0)}") from None
    return socket


class Link:
    """Requests to a daemon's ingest socket, and its replies."""

    def __init__(self, endpoint: str, keys: Keys | None) -> None:
        self.endpoint, self._keys = endpoint, keys
        self._socket = connect(zmq.DEALER, endpoint, keys)

    def send(self, kind: str, **fields: Any) -> None:
        """Never waits: whatever gets no reply is sent again."""
        with suppress(zmq.Again):
            self._socket.send(pack_message(kind, **fields), zmq.NOBLOCK)

    def receive(self, timeout: float) -> dict[str, Any] | None:
        if not self._socket.poll(max(0, round(timeout * 1000))):
            return None
        return unpack_map(self._socket.recv_multipart()[-1])

    def reset(self) -> None:
        """Forget what is still queued in both directions."""
        self._socket.close()
        self._socket = connect(zmq.DEALER, self.endpoint, self._keys)

    def close(self) -> None:
        self._socket.close()

    def no_answer(self) -> LcmStreamError:
        hint = "is the key on its list" if self._keys else "does it need a key"
        return LcmStreamError(
            f"no answer from {self.endpoint}: is `lcm-stream serve` running, and {hint}?", "no_answer"
        )


def refusal(reply: dict[str, Any]) -> LcmStreamError:
    return LcmStreamError(str(reply.get("message")), str(reply.get("code")))
