"""What clients can ask of a daemon, and the limits on it."""

import re
from typing import Any

import msgpack

from lcm_stream.audio.samples import PcmFormat
from lcm_stream.base.limits import MAX_NAME_LENGTH
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import PROTOCOL_VERSION
from lcm_stream.wire.encoding import unpack_map

MAX_MESSAGE_BYTES = 1 << 20
RECENT_SECONDS = 600  # A new subscriber to all streams also gets those that ended this long before.
_WINDOW_SECONDS, _WINDOW_BYTES = 10, 4 << 20
_LONGEST_TEXT = 256
# The topic's delimiter, controls, line breaks, lone surrogates, and the marks that reverse the text after them.
_NOT_IN_A_NAME = re.compile(r"[/\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")

_OWNED = {"stream": str, "token": str}
# Each request's required fields, and then its optional ones.
REQUESTS: dict[str, tuple[dict[str, type], dict[str, type]]] = {
    "open": (
        {**_OWNED, "sample_rate": int},
        {"channels": int, "encoding": str, "settings": dict, "resume": bool, "moves": int},
    ),
    "audio": ({**_OWNED, "offset": int, "samples": bytes}, {}),
    "gap": ({**_OWNED, "offset": int, "frames": int}, {"reason": str}),
    "end": ({**_OWNED, "offset": int}, {}),
    "revise": ({"stream": str}, {}),
    "name": ({"stream": str, "speaker": str}, {"name": str, "save": bool}),
    "snapshot": ({"stream": str}, {"run": str, "after": int}),
    "runs": ({}, {"stream": str, "since": float, "age": float}),
    "status": ({}, {}),
}


def pack_message(kind: str, **fields: Any) -> bytes:
    known = {name: value for name, value in fields.items() if value is not None}
    return msgpack.packb({"v": PROTOCOL_VERSION, "type": kind, **known})


def parse_request(frames: list[bytes]) -> dict[str, Any]:
    """The request's known fields, each of the right type, with its `type` and `id`."""
    if len(frames) != 1:
        raise LcmStreamError(f"a request is one frame, not {len(frames)}", "bad_message")
    if len(frames[0]) > MAX_MESSAGE_BYTES:
        raise LcmStreamError(f"a request can have at most {MAX_MESSAGE_BYTES} bytes", "too_large")
    values = unpack_map(frames[0])
    if type(values.get("v")) is not int or values["v"] != PROTOCOL_VERSION:
        raise LcmStreamError(f"v must be {PROTOCOL_VERSION}, the protocol's version", "bad_version")
    kind = values.get("type")
    if not isinstance(kind, str) or kind not in REQUESTS:
        raise LcmStreamError(f"type must be one of {', '.join(REQUESTS)}", "bad_message")
    required, optional = REQUESTS[kind]
    request: dict[str, Any] = {"type": kind}
    for name, wanted in {"id": int, **required, **optional}.items():
        if name in required or values.get(name) is not None:
            request[name] = _checked(name, values.get(name), wanted)
    if "stream" in request:
        check_stream_name(request["stream"])
    return request


def id_in(frames: list[bytes]) -> int | None:
    """Return the `id` of a request that could not be parsed, if that much can be read."""
    try:
        return _checked("id", unpack_map(frames[0]).get("id"), int) if len(frames) == 1 else None
    except LcmStreamError:
        return None


def _checked(name: str, value: Any, wanted: type) -> Any:
    if type(value) is not wanted and (type(value), wanted) != (int, float):
        raise LcmStreamError(f"the field {name} is missing, or is not of type {wanted.__name__}", "bad_message")
    if isinstance(value, int | float) and not 0 <= value < 1 << 53:
        raise LcmStreamError(f"the field {name} must be from 0 to 2^53", "bad_message")
    if isinstance(value, str) and name not in ("stream", "name") and not 0 < len(value) <= _LONGEST_TEXT:
        raise LcmStreamError(f"the field {name} must have 1 to {_LONGEST_TEXT} characters", "bad_message")
    return value


def check_stream_name(name: str) -> str:
    if not 0 < len(name) <= MAX_NAME_LENGTH or _NOT_IN_A_NAME.search(name):
        rule = f"1 to {MAX_NAME_LENGTH} characters, with no slash and no control character"
        raise LcmStreamError(f"a stream's name must have {rule}", "bad_name")
    return name


def stream_name_for(stem: str) -> str:
    """The name that a file's stream gets unless the user gives one."""
    return _NOT_IN_A_NAME.sub("_", stem)[:MAX_NAME_LENGTH]


def window_frames(pcm: PcmFormat) -> int:
    """How far a sender may run ahead of the daemon's acknowledgements."""
    return min(_WINDOW_SECONDS * pcm.sample_rate, _WINDOW_BYTES // pcm.frame_bytes)
