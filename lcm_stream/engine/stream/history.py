"""The turns that a stream keeps for its revised timeline. Nothing else grows with its age, so they are kept small."""

from collections.abc import Iterator, Sequence

import msgpack
import numpy as np

from lcm_stream.engine.decoding.decoder import FrameTurn

_CONFIDENCE_STEPS = 1000  # As many as events show.


def pack_turns(turns: Sequence[FrameTurn]) -> bytes:
    """Return bytes that can be joined to others of their kind. A turn takes about eight."""
    if not turns:
        return b""
    starts, ends, speakers, confidences = np.transpose(turns)
    columns = np.diff(starts, prepend=0), ends - starts, speakers, np.rint(confidences * _CONFIDENCE_STEPS)
    return msgpack.packb(np.array(columns, np.int64).tolist())


def unpack_turns(packed: bytes) -> Iterator[FrameTurn]:
    unpacker = msgpack.Unpacker(max_buffer_size=0)
    unpacker.feed(packed)
    for steps, *columns in unpacker:
        for start, length, speaker, confidence in zip(np.cumsum(steps).tolist(), *columns, strict=True):
            yield FrameTurn(start, start + length, speaker, confidence / _CONFIDENCE_STEPS)
