"""ZeroMQ addresses."""

import hashlib
import ipaddress
import re
from collections.abc import Sequence

from lcm_stream.errors import LcmStreamError

DEFAULT_INGEST = "tcp://127.0.0.1:7461"
DEFAULT_PUBLISH = "tcp://127.0.0.1:7462"

_TCP = re.compile(r"tcp://(\[[0-9A-Fa-f:.]+\]|[\w.*-]+):(\d{1,5}|\*)")
_LONGEST_IPC_PATH = 103  # macOS's limit; Linux allows 107.


def check_endpoint(endpoint: str) -> str:
    if endpoint.startswith("ipc://") and endpoint[6:7] not in ("", "@", "*"):
        if len(endpoint[6:].encode(errors="replace")) > _LONGEST_IPC_PATH:
            raise LcmStreamError(f"the path in {endpoint} is longer than {_LONGEST_IPC_PATH} bytes")
        return endpoint
    if not (match := _TCP.fullmatch(endpoint)) or (match[2] != "*" and int(match[2]) > 65535):
        raise LcmStreamError(f"{endpoint!r} is not an endpoint such as {DEFAULT_INGEST} or ipc:///path/to/socket")
    return endpoint.replace("//localhost:", "//127.0.0.1:")


def is_loopback_host(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def is_local(endpoint: str) -> bool:
    match = _TCP.fullmatch(endpoint)
    return is_loopback_host(match[1]) if match else endpoint.startswith("ipc://")


def named_host(endpoint: str) -> str | None:
    """Return a TCP endpoint's host, if that is a name rather than an address."""
    match = _TCP.fullmatch(endpoint)
    return match[1] if match and not re.fullmatch(r"[\d.*]+|\[.*", match[1]) else None


def as_reached_by(advertised: str, publish: str) -> str:
    """Return the ingest endpoint at the host by which a subscriber reaches `publish`.

    A daemon knows its ingest port, but not by which address a subscriber reaches it.
    """
    ingest, known = _TCP.fullmatch(advertised), _TCP.fullmatch(publish)
    if not ingest:
        return advertised
    host = known[1] if known else ingest[1] if is_loopback_host(ingest[1]) else "127.0.0.1"
    return f"tcp://{host}:{ingest[2]}"


def as_list(endpoints: str | Sequence[str]) -> list[str]:
    given = [endpoints] if isinstance(endpoints, str) else endpoints
    if not (listed := [check_endpoint(one.strip()) for several in given for one in several.split(",")]):
        raise LcmStreamError("at least one endpoint is needed")
    return list(dict.fromkeys(listed))


def daemons_for(stream: str, endpoints: str | Sequence[str]) -> list[str]:
    """Return the endpoints in the order in which a stream tries their daemons.

    Rendezvous hashing: all senders agree, and adding a daemon moves only the streams that it takes.
    """
    return sorted(as_list(endpoints), key=lambda each: hashlib.sha256(f"{each}/{stream}".encode()).digest())[::-1]
