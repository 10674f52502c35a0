"""Saving and restoring the parts of a running stream, with no pickle."""

from typing import Any, ClassVar

import msgpack
import numpy as np


class Stateful:
    """A part that names in `STATE` the attributes which change as it runs.

    Each is an array, a value that msgpack takes, a list or string-keyed dict of those, or another such part.
    """

    STATE: ClassVar[tuple[str, ...]] = ()
    OPTIONAL: ClassVar[tuple[str, ...]] = ()  # Those that older checkpoints lack, and that then start afresh.

    def get_state(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in self.STATE}
        return {name: value.get_state() if isinstance(value, Stateful) else value for name, value in values.items()}

    def set_state(self, state: dict[str, Any]) -> None:
        for name in self.STATE:
            if name in self.OPTIONAL and name not in state:
                continue
            part = getattr(self, name)
            if isinstance(part, Stateful):
                part.set_state(state[name])
            else:
                setattr(self, name, state[name])


def pack_state(state: dict[str, Any]) -> bytes:
    return msgpack.packb(state, default=_pack_array)


def unpack_state(data: bytes) -> dict[str, Any]:
    return msgpack.unpackb(data, ext_hook=_unpack_array)


def _pack_array(array: np.ndarray[Any, Any]) -> msgpack.ExtType:
    return msgpack.ExtType(1, msgpack.packb([array.dtype.str, array.shape, array.tobytes()]))


def _unpack_array(_: int, data: bytes) -> np.ndarray[Any, Any]:
    dtype, shape, values = msgpack.unpackb(data)
    return np.frombuffer(values, dtype).reshape(shape).copy()
