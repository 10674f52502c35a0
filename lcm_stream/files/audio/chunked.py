"""WAV, RF64, Wave64, AIFF and CAF, whose audio is one chunk of a stated size; and raw PCM.

Decoders trust that size, but killed recorders and pipes leave it wrong. So where the audio ends is decided here.
"""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from lcm_stream.audio.samples import PcmFormat
from lcm_stream.base.arrays import Floats
from lcm_stream.files.audio.pipes import PushbackReader, blocks_of
from lcm_stream.files.audio.source import AudioSource, Faults

_ENCODINGS = {(1, 8): "u8", (1, 16): "s16", (1, 24): "s24", (1, 32): "s32", (3, 32): "f32", (3, 64): "f64"}
_ENCODINGS |= {(6, 8): "alaw", (7, 8): "mulaw"}
_EXTENSIBLE = 0xFFFE
_LIBSNDFILE_TAGS = (0x38, 0x40)
_LONGEST_HEADER = 1 << 24
_STEP_BYTES = 1 << 18
_ENDLESS = b"\xff" * 4
_WAVE64_GUID_END = b"\x8c\xd1\x00\xc0\x4f\x8e\xdb\x8a"


@dataclass(frozen=True)
class _Layout:
    first_chunk: int = 12
    id_bytes: int = 4
    size_bytes: int = 4
    byte_order: Literal["little", "big"] = "little"
    alignment: int = 2
    counted_head: int = 0  # The bytes of a chunk's head that its size includes.
    format_id: bytes = b"fmt "
    audio_id: bytes = b"data"


_WAV, _AIFF = _Layout(), _Layout(byte_order="big", format_id=b"COMM", audio_id=b"SSND")
_WAVE64 = _Layout(first_chunk=40, id_bytes=16, size_bytes=8, alignment=8, counted_head=24)
_CAF = _Layout(first_chunk=52, size_bytes=8, byte_order="big", alignment=1)  # Its format always comes first.
_LAYOUTS = {b"RIFFWAVE": _WAV, b"RF64WAVE": _WAV, b"BW64WAVE": _WAV, b"FORMAIFF": _AIFF, b"FORMAIFC": _AIFF}
_LAYOUTS |= {b"riff\xa5\xd6\x28\xdb": _WAVE64, b"caffdesc": _CAF}
_FILE_START = re.compile(b"|".join(re.escape(mark[:4]) + b"...." + re.escape(mark[4:]) for mark in _LAYOUTS), re.DOTALL)
_FRONT_AND_EFFECTS = 0b1111  # In a WAV file's mask of channels: left, right, centre and low-frequency effects.


@dataclass(frozen=True)
class Header:
    pcm: PcmFormat | None  # None if the audio needs a decoder.
    size: int | None = None  # The audio's stated bytes.
    for_decoder: bytes = b""  # A header of the same format that sets no end.
    layout: _Layout = _WAV
    needs_libsndfile: bool = False  # NMS ADPCM or G.721, of which FFmpeg makes noise.
    states_surround: bool = False


def read_header(file: io.BufferedIOBase) -> Header | bytes:
    """Return all that comes before the audio; or, for any other format, the bytes that were read."""
    seen = bytearray(file.read(12))
    if (layout := _LAYOUTS.get(bytes(seen[:4] + seen[8:]))) is None:
        return bytes(seen)
    seen += file.read(layout.first_chunk - len(seen))
    chunks: dict[bytes, bytes] = {}
    while True:
        seen += (head := file.read(layout.id_bytes + layout.size_bytes))
        name, size = head[:4], int.from_bytes(head[layout.id_bytes :], layout.byte_order) - layout.counted_head
        if len(head) < layout.id_bytes + layout.size_bytes or not name.isascii() or not name.strip(b"\0"):
            return bytes(seen)
        if name == layout.audio_id:
            is_described = len(chunks.get(layout.format_id, b"")) >= 16
            is_described |= layout is _CAF and bytes(seen[28:32]) in (
                b"lpcm",
                b"ulaw",
                b"alaw",
            )  # Others have an index.
            return _header(bytes(seen), layout, chunks, size) if is_described else bytes(seen)
        if not 0 <= size <= _LONGEST_HEADER - len(seen):
            return bytes(seen)
        chunks[name] = file.read(size + -size % layout.alignment)
        seen += chunks[name]


def joined_files(file: io.BufferedIOBase, first: Header, faults: Faults) -> Iterator[tuple[Header, Iterator[bytes]]]:
    """Yield the header and the audio of the file, and then of each that was joined to its end."""
    reader = PushbackReader(file)
    header: Header | bytes = first
    while isinstance(header, Header):
        yield header, (audio := _audio_bytes(reader, header, faults))
        for _ in audio:  # A decoder may have left some.
            pass
        header = read_header(reader) if _skip_to_next_file(reader) else b""


def pcm_bytes(file: io.BufferedIOBase, first: Header, faults: Faults) -> Iterator[bytes]:
    """Yield the audio of joined files for as long as its format stays the same."""
    for header, audio in joined_files(file, first, faults):
        if header.pcm != first.pcm:
            faults.has_another_format = True
            return
        yield from audio


def _skip_to_next_file(reader: PushbackReader) -> bool:
    seen = b""
    for block in blocks_of(reader):
        seen = seen[-12:] + block
        if start := _FILE_START.search(seen):
            reader.unread(seen[start.start() :])
            return True
    return False


def _audio_bytes(file: PushbackReader, header: Header, faults: Faults) -> Iterator[bytes]:
    """Yield the audio chunk's content as it arrives: past its stated end, unless another chunk follows there."""
    if (left := header.size) is not None:
        while left and (data := file.read1(min(left, _STEP_BYTES))):
            left -= len(data)
            yield data
        faults.is_cut_short |= left > 1  # Some programs count the byte of padding, and leave it out.
        following = file.read(24)
        if len(following) < 12 or _FILE_START.search(following) or _starts_a_chunk(following, header):
            file.unread(following)
            return
        faults.has_stale_header = file.seekable()
        yield following
    yield from iter(lambda: file.read1(_STEP_BYTES), b"")


def pcm_source(pieces: Iterator[bytes], pcm: PcmFormat, faults: Faults) -> AudioSource:
    def chunks() -> Iterator[Floats]:
        pending, least = b"", pcm.sample_rate // 20 * pcm.frame_bytes
        for piece in pieces:
            if len(pending := pending + piece) >= least:
                yield decode(pending)
                pending = pending[len(pending) - len(pending) % pcm.frame_bytes :]
        if len(pending) >= pcm.frame_bytes:
            yield decode(pending)

    def decode(data: bytes) -> Floats:
        frames = len(data) // pcm.frame_bytes
        faults.seconds += frames / pcm.sample_rate
        return pcm.decode(data[: frames * pcm.frame_bytes])

    return AudioSource(pcm.sample_rate, pcm.channels, chunks())


def _header(seen: bytes, layout: _Layout, chunks: dict[bytes, bytes], size: int) -> Header:
    # Programs that write to a pipe claim about 2 GB, the most that fits, or nothing at all.
    is_unknown = 0x7F000000 <= size <= 1 << 31 or 0xFFFF0000 <= size < 1 << 32 or size >= 1 << 62
    if is_unknown and b"ds64" in chunks:
        size = int.from_bytes(chunks[b"ds64"][8:16], "little")
        is_unknown = size >= 1 << 62
    stated = None if is_unknown or (size <= 0 and not seen.startswith(b"RIFF")) else size
    if layout is _AIFF:
        return Header(None, stated, seen[:4] + _ENDLESS + seen[8:-4] + b"\xff\xff\xff\xf0", layout)
    if layout is _CAF:
        return Header(None, stated, seen[: layout.first_chunk] + b"data" + 2 * _ENDLESS, layout)
    body = chunks[b"fmt "]
    plain = b"RIFF" + _ENDLESS + b"WAVEfmt " + struct.pack("<I", len(body)) + body + b"data" + _ENDLESS
    needs_libsndfile = int.from_bytes(body[:2], "little") in _LIBSNDFILE_TAGS and 2 <= body[14] <= 4  # Bits a sample.
    return Header(_plain_format(body), stated, plain, layout, needs_libsndfile, _states_surround(body))


def _states_surround(body: bytes) -> bool:
    tag, channels = struct.unpack_from("<HH", body)
    mask = int.from_bytes(body[20:24], "little") if tag == _EXTENSIBLE else 0
    return channels >= 6 and mask & _FRONT_AND_EFFECTS == _FRONT_AND_EFFECTS


def _plain_format(body: bytes) -> PcmFormat | None:
    tag, channels, rate, _, frame_bytes, _ = struct.unpack_from("<HHIIHH", body)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(body[24:26], "little")
    encoding = _ENCODINGS.get((tag, 8 * frame_bytes // max(channels, 1)))
    return PcmFormat(rate, channels, encoding) if encoding else None


def _starts_a_chunk(data: bytes, header: Header) -> bool:
    if header.layout is _WAVE64:
        return _WAVE64_GUID_END in data or data.lstrip(b"\0").startswith((b"list", b"junk", b"levl", b"bext"))
    size = rb"\x00..." if header.layout.byte_order == "big" else rb"...\x00"
    start = re.compile(rb"TAG|ID3|APETAGEX|[A-Za-z_][A-Za-z0-9 ]{3}" + size, re.DOTALL)
    return bool(start.match(data) or start.match(data, (header.size or 0) % 2))
