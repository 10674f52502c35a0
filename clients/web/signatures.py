"""Notices audio that is sent as PCM, but is not. It would be labelled as noise, with no error."""

import io
import re
from itertools import islice

from lcm_stream.errors import LcmStreamError

OPUS_CONTAINERS = {"webm": b"\x1a\x45\xdf\xa3", "ogg": b"OggS"}  # With the bytes that each begins with.
_SIGNATURES = {
    "WebM": re.escape(OPUS_CONTAINERS["webm"]),
    "Ogg": OPUS_CONTAINERS["ogg"],
    "FLAC": b"fLaC",
    "MP3": rb"ID3[\x02-\x04]\x00",
    "MP4": b"....ftyp",
    "AMR": b"#!AMR",
}
_WAV = re.compile(b"RIFF....WAVE", re.DOTALL)
_WAV_BYTES = 12
_MPEG_SYNC = re.compile(rb"\xff[\xe2-\xfb]")
_START_BYTES, _MPEG_FRAMES = 8192, 5


class PcmCheck:
    def __init__(self) -> None:
        self._start = self._end = b""
        self._bytes = 0

    def check(self, data: bytes) -> None:
        """Take the next bytes, which may be cut anywhere."""
        if self._bytes < _START_BYTES:
            self._start += data[: _START_BYTES - self._bytes]
            if kind := _compression_of(self._start):
                ways = "send bare samples, or Opus with encoding=webm or encoding=ogg"
                raise LcmStreamError(f"the audio is {kind}, not PCM: {ways}", "bad_encoding")
        # One header is only a click at the start, but many would be heard as part of each voice.
        if _WAV.match(self._start) and _WAV.search(self._end + data, 1 if self._bytes < _WAV_BYTES else 0):
            raise LcmStreamError("the audio is many WAV files: send the samples without their headers", "bad_encoding")
        self._bytes += len(data)
        self._end = (self._end + data[-_WAV_BYTES:])[1 - _WAV_BYTES :]


def _compression_of(start: bytes) -> str | None:
    if len(start) == _START_BYTES and _MPEG_SYNC.match(start) and _has_mpeg_frames(start):
        return "MP3 or AAC"
    return next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, start, re.DOTALL)), None)


def _has_mpeg_frames(start: bytes) -> bool:
    """Samples often look like the start of one frame, but not of several in a row."""
    import av  # FFmpeg is slow to load.

    from lcm_stream.files.audio.ffmpeg import open_container

    try:
        with open_container(io.BytesIO(start)) as container:
            packets = list(islice(container.demux(), _MPEG_FRAMES))
            heads = [bytes(packet)[:2] for packet in packets]
            return heads == [start[:2]] * _MPEG_FRAMES and all(packet.decode() for packet in packets[2:])
    except av.FFmpegError:
        return False
