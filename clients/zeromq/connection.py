"""A client's socket, which knows whether it is connected, and if not, why."""

import socket as sockets
import time
import weakref
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zmq
from zmq.utils.monitor import parse_monitor_message

from lcm_stream.errors import LcmStreamError
from lcm_stream.wire.encoding import unpack_map
from lcm_stream.wire.endpoints import check_endpoint, named_host
from lcm_stream.wire.keys import read_key
from lcm_stream.wire.requests import pack_message

_REDIAL_SECONDS = 1.0
_LOOKUP_SECONDS = 10.0
_HANG_UPS = 5  # In a row. One alone may be a daemon that was killed at that moment.
_WATCHED = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_DISCONNECTED
)


@dataclass(frozen=True)
class Keys:
    """For a daemon that uses CURVE."""

    secret: str | Path  # The client's NAME.key_secret.
    server: str | Path  # The daemon's NAME.key.


class Connection:
    """Call `attend` now and then, and whenever `monitor` is readable."""

    def __init__(self, kind: int, endpoint: str, keys: Keys | None) -> None:
        self.endpoint, self._keys = check_endpoint(endpoint), keys
        curve = keys and (read_key(Path(keys.secret), "secret"), read_key(Path(keys.server)))
        self.is_up = False
        self.changed_at = time.monotonic()  # When `is_up` took its value.
        self.refusal: str | None = None  # Why the daemon does not let this client in.
        self._hang_ups = 0
        self._address, self._dialled_at = self.endpoint, 0.0
        context: zmq.SyncContext = zmq.Context.instance()
        self.socket: zmq.Socket[bytes] = context.socket(kind)
        self.monitor: zmq.Socket[bytes] = context.socket(zmq.PAIR)
        self.close = weakref.finalize(self, _close, self.socket, self.monitor)
        self.close.atexit = False
        self.monitor.rcvhwm = 0  # A full queue would stop ZeroMQ's own thread, and every socket with it.
        self.socket.monitor(address := f"inproc://monitor-{id(self)}-{time.monotonic_ns()}", _WATCHED)
        self.monitor.connect(address)
        self.socket.linger = 0
        self.socket.heartbeat_ivl, self.socket.heartbeat_timeout = (5000, 20_000) if kind == zmq.DEALER else (0, 0)
        self.socket.tcp_keepalive, self.socket.tcp_keepalive_idle, self.socket.tcp_keepalive_intvl = 1, 10, 5
        try:
            if curve:
                self.socket.curve_secretkey, self.socket.curve_serverkey = curve
                self.socket.curve_publickey = zmq.curve_public(curve[0])
            self._dial(_address_of(self.endpoint))
        except zmq.ZMQError as error:
            self.close()
            raise LcmStreamError(f"cannot connect to {endpoint}: {zmq.strerror(error.errno or 0)}") from None

    def attend(self) -> bool:
        """Catch up with the connection's state, and try again after a refusal. Return whether it has just come up."""
        came_up = False
        while self.monitor.poll(0):
            event = parse_monitor_message(self.monitor.recv_multipart())["event"]
            self._note(event)
            came_up |= event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        waited = time.monotonic() - self._dialled_at
        # ZeroMQ never tries again after a refusal. Dialling drops what is unread, so that goes first.
        if not self.is_up and waited > (_REDIAL_SECONDS if self.refusal else _LOOKUP_SECONDS):
            address = _address_of(self.endpoint)
            self._dialled_at = time.monotonic()
            if (self.refusal or address != self._address) and not self.socket.poll(0):
                with suppress(zmq.ZMQError):
                    self.socket.disconnect(self._address)
                self._dial(address)
        return came_up

    def no_answer(self) -> LcmStreamError:
        cause = "it is connected, but seems to hang" if self.is_up else "is `lcm-stream serve` running?"
        if self._hang_ups >= _HANG_UPS:
            cause = f"it hangs up at once; is a daemon there, and {self._question_of_keys()}?"
        return LcmStreamError(f"no answer from {self.endpoint}: {self.refusal or cause}", "no_answer")

    def _dial(self, address: str) -> None:
        self._address, self._dialled_at = address, time.monotonic()
        self.socket.ipv6 = "[" in address
        self.socket.connect(address)

    def _note(self, event: int) -> None:
        if (is_up := event == zmq.EVENT_HANDSHAKE_SUCCEEDED) != self.is_up:
            self.is_up, self.changed_at = is_up, time.monotonic()
        if is_up:
            self.refusal, self._hang_ups = None, 0
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH and self._keys:
            self.refusal = f"it refused the key {self._keys.secret}, whose .key file is not in its --allow folder"
        elif event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
            self._hang_ups += 1
        elif event != zmq.EVENT_DISCONNECTED:
            self.refusal = f"it refused the connection; {self._question_of_keys()}?"

    def _question_of_keys(self) -> str:
        return f"does it use the key {self._keys.server}" if self._keys else "does it need --key and --server-key"


class Link(Connection):
    """Requests to a daemon's ingest socket, and its replies."""

    def __init__(self, endpoint: str, keys: Keys | None) -> None:
        super().__init__(zmq.DEALER, endpoint, keys)

    def send(self, kind: str, **fields: Any) -> None:
        """Send a request without waiting. Whatever gets no reply is sent again."""
        with suppress(zmq.Again):
            self.socket.send(pack_message(kind, **fields), zmq.NOBLOCK)

    def receive(self, timeout: float) -> dict[str, Any] | None:
        if not self.socket.poll(max(0, round(timeout * 1000))):
            return None
        return unpack_map(self.socket.recv_multipart()[-1])


def refusal(reply: dict[str, Any]) -> LcmStreamError:
    return LcmStreamError(str(reply.get("message")), str(reply.get("code")))


def time_of_day() -> str:
    """Return the time, which makes each outage's warning differ. Python shows the same warning only once."""
    return time.strftime("%H:%M:%S")


def _address_of(endpoint: str) -> str:
    """Return the endpoint, with its host's IPv6 address if that is all it has. ZeroMQ looks up only one family."""
    if host := named_host(endpoint):
        with suppress(OSError, UnicodeError):
            found = sockets.getaddrinfo(host, None, type=sockets.SOCK_STREAM)
            if all(family == sockets.AF_INET6 for family, *_ in found):
                return endpoint.replace(f"//{host}:", f"//[{found[0][4][0]}]:")
    return endpoint


def _close(socket: zmq.Socket[bytes], monitor: zmq.Socket[bytes]) -> None:
    if not socket.closed:
        with suppress(zmq.ZMQError):
            socket.disable_monitor()  # First, or ZeroMQ's thread would wait for ever to report to it.
    socket.close()
    monitor.close(0)
