"""Saving and restoring the parts of a running stream, with no pickle."""

from collections.abc import Mapping
from typing import Any, ClassVar

import msgpack
import numpy as np


def schema(**attributes: str) -> Mapping[str, str]:
    """Return a part's keys in a checkpoint, each with the attribute that it holds. Only the keys are the format."""
    return attributes


class Stateful:
    """A part that names in `STATE` the attributes which change as it runs.

    Each is an array, a value that msgpack takes, a list or string-keyed dict of those, or another such part.
    """

    STATE: ClassVar[Mapping[str, str]] = schema()

    def get_state(self) -> dict[str, Any]:
        values = {key: getattr(self, attribute) for key, attribute in self.STATE.items()}
        return {key: value.get_state() if isinstance(value, Stateful) else value for key, value in values.items()}

    def set_state(self, state: dict[str, Any]) -> None:
        for key, attribute in self.STATE.items():
            part = getattr(self, attribute)
            if isinstance(part, Stateful):
                part.set_state(state[key])
            else:
                setattr(self, attribute, state[key])


def pack_state(state: dict[str, Any]) -> bytes:
    return msgpack.packb(state, default=_pack_array)


def unpack_state(data: bytes) -> dict[str, Any]:
    return msgpack.unpackb(data, ext_hook=_unpack_array)


def _pack_array(array: np.ndarray[Any, Any]) -> msgpack.ExtType:
    return msgpack.ExtType(1, msgpack.packb([array.dtype.str, array.shape, array.tobytes()]))


def _unpack_array(_: int, data: bytes) -> np.ndarray[Any, Any]:
    dtype, shape, values = msgpack.unpackb(data)
    return np.frombuffer(values, dtype).reshape(shape).copy()
