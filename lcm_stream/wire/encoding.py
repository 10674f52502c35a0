"""Events as msgpack and as JSON, and back."""

import json
import math
from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

import msgpack

from lcm_stream.errors import LcmStreamError
from lcm_stream.events import PROTOCOL_VERSION, Event, Turn

EVENT_TYPES: dict[str, type[Event]] = {kind.type: kind for kind in Event.__subclasses__()}


def pack_event(event: Event) -> bytes:
    return msgpack.packb(event.to_map())


def event_json(event: Event) -> str:
    return json.dumps(event.to_map())


def unpack_map(data: bytes) -> dict[str, Any]:
    try:
        values = msgpack.unpackb(data)
    except (ValueError, TypeError) as error:
        raise LcmStreamError(f"the message is not valid msgpack ({type(error).__name__})", "bad_message") from None
    if not isinstance(values, dict):
        raise LcmStreamError("the message is not a map", "bad_message")
    return values


def event_from_map(values: object) -> Event | None:
    """Return the event, or None for a type that this release does not know. Unknown fields are ignored."""
    if not isinstance(values, dict) or not isinstance(values.get("type"), str):
        raise LcmStreamError("an event must be a map with a type", "bad_message")
    if values.get("v") != PROTOCOL_VERSION:
        found = f"{values.get('v')!r:.20}"
        raise LcmStreamError(f"the event has protocol version {found}, not {PROTOCOL_VERSION}", "bad_version")
    kind = EVENT_TYPES.get(values["type"])
    return None if kind is None else kind(**_checked_fields(kind, values))


def unpack_event(data: bytes) -> Event | None:
    return event_from_map(unpack_map(data))


def turns_from_list(turns: object) -> tuple[Turn, ...]:
    if not isinstance(turns, list) or not all(isinstance(turn, dict) for turn in turns):
        raise LcmStreamError("turns must be a list of maps", "bad_message")
    return tuple(Turn(**_checked_fields(Turn, turn)) for turn in turns)


def _checked_fields(kind: type[Event] | type[Turn], values: Mapping[str, Any]) -> dict[str, Any]:
    checked = {}
    for field in fields(kind):
        value = values.get(field.name, field.default)
        if field.name == "turns":
            value = turns_from_list(value)
        elif value is MISSING or not _is_a(value, field.type):
            raise LcmStreamError(f"the field {field.name} is missing or of the wrong type", "bad_message")
        checked[field.name] = value
    return checked


def _is_a(value: object, kind: Any) -> bool:
    if kind is float or (kind == float | None and value is not None):
        return isinstance(value, int | float) and abs(value) < 1e12 and math.isfinite(value)
    return isinstance(value, kind)
