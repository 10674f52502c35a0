"""Splits MP4 or M4A files that were joined end to end, of which FFmpeg would read only the first."""

import io
import itertools

MP4_MARK = b"ftyp"


def mp4_files(file: io.BufferedIOBase) -> list[io.IOBase]:
    """Return each as a file of its own. The file must be able to seek."""
    end, position, starts = file.seek(0, io.SEEK_END), 0, [0]
    while position + 8 <= end:
        file.seek(position)
        head = file.read(16)
        if position and head[4:8] == MP4_MARK:
            starts.append(position)
        size = int.from_bytes(head[:4])
        size = int.from_bytes(head[8:]) if size == 1 else size
        if size < 8:  # It runs to the end, or is damaged.
            break
        position += size
    file.seek(0)
    return [_Part(file, *span) for span in itertools.pairwise([*starts, end])] if len(starts) > 1 else [file]


class _Part(io.RawIOBase):
    def __init__(self, file: io.BufferedIOBase, start: int, end: int) -> None:
        self._file, self._start, self._size, self._position = file, start, end - start, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origin = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}[whence]
        self._position = min(max(origin + offset, 0), self._size)
        return self._position

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        self._file.seek(self._start + self._position)
        count = self._file.readinto(memoryview(buffer)[: self._size - self._position])
        self._position += count
        return count
