"""Plain WAV and raw PCM, from a file or a pipe.

Read here because libsndfile trusts the header's size, which killed recorders and pipes leave wrong.
"""

import io
import re
import struct
from collections.abc import Iterator

from lcm_stream.audio.samples import PcmFormat
from lcm_stream.base.arrays import Floats
from lcm_stream.errors import warn
from lcm_stream.files.audio.source import AudioSource, warn_cut_short

_ENCODINGS = {(1, 8): "u8", (1, 16): "s16", (1, 24): "s24", (1, 32): "s32", (3, 32): "f32", (3, 64): "f64"}
_EXTENSIBLE = 0xFFFE
_SIZE_UNKNOWN = 0x7FFF0000  # Programs that write to a pipe claim this much or more.
_LONGEST_HEADER = 1 << 24
_TRAILING_CHUNK = re.compile(rb"TAG|ID3|[A-Za-z_][A-Za-z0-9 ]{3}...\x00", re.DOTALL)


def read_wav_header(file: io.BufferedIOBase) -> tuple[PcmFormat, int] | bytes:
    """The format and the stated size of the data; or, if this is no plain WAV, the bytes that were read."""
    seen = file.read(12)
    pcm = None
    while seen[:4] == b"RIFF" and seen[8:12] == b"WAVE":
        head = file.read(8)
        seen += head
        size = int.from_bytes(head[4:], "little")
        if head[:4] == b"data" and len(head) == 8 and pcm:
            return pcm, size
        if len(head) < 8 or head[:4] == b"data" or not head[:4].isascii() or len(seen) + size > _LONGEST_HEADER:
            break
        body = file.read(size + size % 2)
        seen += body
        if head[:4] == b"fmt " and len(body) >= 16:
            pcm = _parse_format(body)
        elif not head.strip(b"\0"):
            break
    return seen


def pcm_source(file: io.BufferedIOBase, name: str, pcm: PcmFormat, stated_size: int = _SIZE_UNKNOWN) -> AudioSource:
    return AudioSource(pcm.sample_rate, pcm.channels, _chunks(file, name, pcm, stated_size))


def _parse_format(body: bytes) -> PcmFormat | None:
    tag, channels, rate, _, frame_bytes, _ = struct.unpack_from("<HHIIHH", body)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(body[24:26], "little")
    encoding = _ENCODINGS.get((tag, 8 * frame_bytes // max(channels, 1)))
    return PcmFormat(rate, channels, encoding) if encoding else None


def _chunks(file: io.BufferedIOBase, name: str, pcm: PcmFormat, stated_size: int) -> Iterator[Floats]:
    step = pcm.sample_rate // 4 * pcm.frame_bytes
    size = stated_size if stated_size < _SIZE_UNKNOWN else None
    done, pending = 0, b""
    while True:
        if done == size:
            pending += file.read(12)
            if len(pending) < 12 or _TRAILING_CHUNK.match(pending, done % 2) or _TRAILING_CHUNK.match(pending):
                return
            if file.seekable():
                warn(f"{name} has more audio than its header says, as when a recorder is killed; all of it is used")
            size = None
        data = file.read(step if size is None else min(step, size - done))
        done += len(data)
        pending += data
        if whole := len(pending) - len(pending) % pcm.frame_bytes:
            yield pcm.decode(pending[:whole])
            pending = pending[whole:]
        if not data:
            if size is not None:
                warn_cut_short(name, done / pcm.frame_bytes / pcm.sample_rate)
            return
