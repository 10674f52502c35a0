"""Splits a chained Ogg file into its links.

Radio recorders and `cat` chain them. Each has its own codec, rate and clock, and FFmpeg would use the first one's.
"""

import io
import itertools
import zlib
from collections.abc import Iterable, Iterator

from lcm_stream.files.audio.pipes import as_file
from lcm_stream.files.audio.source import Faults

OGG_MARK = b"OggS"
_HEAD_BYTES = 27
_FIRST_PAGE, _LAST_PAGE = 2, 4
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def ogg_links(blocks: Iterable[bytes], faults: Faults) -> Iterator[io.RawIOBase]:
    """Yield each link as a file of its own, without its damaged pages."""
    for _, link in itertools.groupby(_numbered(_pages(iter(blocks), faults), faults), key=lambda item: item[0]):
        yield as_file(page for _, page in link)


def _numbered(pages: Iterator[bytes], faults: Faults) -> Iterator[tuple[int, bytes]]:
    """Each page after the number of its link. A link opens with the first page of each of its streams."""
    link, flags = 0, _FIRST_PAGE
    for page in pages:
        link += bool(page[5] & _FIRST_PAGE and not flags & _FIRST_PAGE)
        flags = page[5]
        yield link, page
    faults.is_cut_short |= not flags & _LAST_PAGE


def _pages(blocks: Iterator[bytes], faults: Faults) -> Iterator[bytes]:
    data, has_skipped = bytearray(), False

    def holds(count: int) -> bool:
        while len(data) < count and (block := next(blocks, None)) is not None:
            data.extend(block)
        return len(data) >= count

    while holds(_HEAD_BYTES):
        if data.startswith(OGG_MARK) and holds(body := _HEAD_BYTES + data[26]):
            size = body + sum(data[_HEAD_BYTES:body])
            if holds(size) and _is_intact(page := bytes(data[:size])):
                if has_skipped:
                    faults.note_damage()
                has_skipped = False
                del data[:size]
                yield page
                continue
        # A tag after a link's end is no damage.
        has_skipped = has_skipped or not data.startswith((b"TAG", b"ID3"))
        found = data.find(OGG_MARK, 1)
        del data[: found if found > 0 else 1 - len(OGG_MARK)]


def _is_intact(page: bytes) -> bool:
    """Return whether a page's checksum is right.

    Ogg's checksum is zlib's with the bits of each byte in the other order, and no inversions.
    """
    checksum = zlib.crc32((page[:22] + bytes(4) + page[26:]).translate(_MIRRORED), 0xFFFFFFFF) ^ 0xFFFFFFFF
    return checksum.to_bytes(4, "big").translate(_MIRRORED) == page[22:26]
