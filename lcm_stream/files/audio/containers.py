"""Whatever is not plain PCM in a WAV file, through FFmpeg's demuxers and decoders."""

import contextvars
import io
import itertools
import logging
import threading
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from queue import SimpleQueue
from typing import Any

import av
import av.logging
import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.limits import check_channels, check_sample_rate
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.audio.ffmpeg import open_container
from lcm_stream.files.audio.frame_joining import FrameJoiner
from lcm_stream.files.audio.holes import HoleFinder
from lcm_stream.files.audio.source import AudioSource, Faults, Wanted

# The engine is faster on many blocks at once, but a chunk of many channels at a high rate must not fill the memory.
_CHUNK_SECONDS, _MOST_CHUNK_SAMPLES, _PIPED_CHUNK_SECONDS = 8.0, 1 << 20, 0.1
_MOST_FAILURES = 1000  # In a row, before a demuxer counts as stuck.
_LENGTH_TOLERANCE = 0.25
_LONGEST_LOST_START = 30.0  # A later start is that of a broadcast that was joined midway.
_UNTIMED_FORMATS = ("mp3", "aac", "ac3", "eac3")  # Bare frames: only the count of bytes tells how much is lost.
_UNMEASURED_FORMATS = ("avi", "mpegts", "mpeg")  # Their length is unstated, or made up when written to a pipe.
_TAGS = (b"ID3", b"TAG", b"APETAGEX", b"LYRICSBEGIN")  # Joined or tagged files have these among their frames.

# Some damage shows only in FFmpeg's log. It is captured below, and must never reach the terminal.
av.logging.set_level(av.logging.WARNING)
av.logging.set_skip_repeated(False)
logging.getLogger("libav").addHandler(logging.NullHandler())


class UnknownCodecError(LcmStreamError):
    """FFmpeg cannot make a start on this input."""


def container_source(
    parts: Iterable[io.IOBase], wanted: Wanted, faults: Faults, is_piped: bool, stack: ExitStack
) -> AudioSource:
    """Decode a track of `parts`, each a whole container, one after another at the first one's rate and channels."""
    decoder = _Decoder(wanted, faults, is_piped)
    chunks = _in_a_thread(decoder.chunks(parts), stack)
    first = list(itertools.islice(chunks, 1))
    chunks = itertools.chain(first, chunks)
    return AudioSource(decoder.rate, decoder.channels, chunks, decoder.tracks, decoder.states_surround)


def _in_a_thread(chunks: Generator[Floats, None, None], stack: ExitStack) -> Iterator[Floats]:
    """Yield the chunks, each of them decoded in another thread.

    FFmpeg calls back into Python to read, and Ctrl-C in there would pass for the end of the file.

    Only the main thread is ever interrupted, so each step is taken in another. The two meet only in SimpleQueues, since
    an interrupt can leave the lock of a Future or a Queue held.
    """
    wanted: SimpleQueue[bool] = SimpleQueue()
    results: SimpleQueue[Floats | BaseException | None] = SimpleQueue()

    def work() -> None:
        with closing(chunks):
            while wanted.get():
                try:
                    results.put(next(chunks, None))
                except BaseException as error:
                    results.put(error)

    def finish() -> None:
        wanted.put(False)
        if thread.is_alive():
            thread.join()  # Before the file is closed.

    thread = threading.Thread(target=contextvars.copy_context().run, args=(work,), daemon=True)
    stack.callback(finish)
    thread.start()
    while thread.is_alive():
        wanted.put(True)
        if isinstance(result := results.get(), BaseException):
            raise result
        if result is None:
            return
        yield result


class _Decoder:
    def __init__(self, wanted: Wanted, faults: Faults, is_piped: bool) -> None:
        self.rate = self.channels = self.tracks = 0
        self.states_surround = False
        self._wanted, self._faults, self._name, self._is_piped = wanted, faults, faults.name, is_piped
        self._log: list[tuple[int, str, str]] = []
        self._layout: Any = None
        self._follows_damage = False
        self._packets_end = 0.0
        self._decoded_bytes = self._lost_bytes = 0

    def chunks(self, parts: Iterable[io.IOBase]) -> Generator[Floats, None, None]:
        with av.logging.Capture() as self._log:
            for part in parts:
                try:
                    container = self._open(part)
                except UnknownCodecError:
                    if not self.rate:
                        raise
                    self._faults.note_damage()
                    continue
                with container:
                    yield from self._read(container)
        if not self.rate or (self._faults.damaged_at is not None and not self._faults.seconds):
            raise UnknownCodecError(f"{self._name} is not audio, or is damaged from its start")

    def _open(self, part: io.IOBase) -> Any:
        self._log.clear()
        try:
            container = open_container(part)
        except (av.FFmpegError, OSError):
            message = f"{self._name} is not audio in a known format, or is cut off before its index"
            raise UnknownCodecError(message) from None
        with ExitStack() as unless_usable:
            unless_usable.enter_context(container)
            tracks = container.streams.audio
            if tracks:
                self._wanted.require_track(len(tracks), self._name)
            if not tracks or not (stream := tracks[self._wanted.track - 1]).codec_context:
                raise UnknownCodecError(f"{self._name} has no audio track that can be decoded")
            codec = stream.codec_context
            if not codec.sample_rate or not codec.layout.nb_channels:
                raise UnknownCodecError(f"{self._name} is not audio, or is damaged from its start")
            if not self.rate:
                others = [track.codec_context for track in tracks if track.codec_context and self._wanted.with_others]
                self.rate = check_sample_rate(max(each.sample_rate for each in (codec, *others)))
                self.channels = check_channels(codec.layout.nb_channels)
                self._layout, self.tracks = codec.layout, len(tracks)
                names = [channel.name for channel in codec.layout.channels]
                self.states_surround = len(names) >= 6 and names[:4] == ["FL", "FR", "FC", "LFE"]
            codec.thread_count = 1
            if (container.format.name, codec.name) == ("caf", "alac"):
                codec.options = {"flags2": "+skip_manual"}  # Or its short last packet is trimmed twice.
            unless_usable.pop_all()
        return container

    def _read(self, container: Any) -> Iterator[Floats]:
        faults, format_name = self._faults, container.format.name
        start_time, began = (container.start_time or 0) / av.time_base, faults.seconds
        if format_name == "ogg" and faults.damaged_at == began and start_time < _LONGEST_LOST_START:
            start_time = 0.0
        stated = _stated_length(container, container.streams.audio[self._wanted.track - 1], self._log)
        holes = HoleFinder(format_name, start_time)
        seconds = min(_CHUNK_SECONDS, _MOST_CHUNK_SAMPLES / max(self.rate * self.channels, 1))
        joiner = FrameJoiner(self.rate, self._layout, _PIPED_CHUNK_SECONDS if self._is_piped else seconds, faults)
        position = 0.0
        for frame in self._frames(container):
            if format_name in _UNTIMED_FORMATS or frame.time is None:
                hole = position * self._lost_bytes / max(self._decoded_bytes, 1)
                self._decoded_bytes += self._lost_bytes
            else:
                hole = holes.before(frame.time, position, self._follows_damage)
            if hole and format_name == "flac":  # Its frames are numbered, so a hole is a loss.
                faults.note_damage()
            position += hole + frame.samples / frame.sample_rate
            self._follows_damage, self._lost_bytes = False, 0
            if hole and self._wanted.fill_holes:
                yield from joiner.flush()
                yield from self._silence(round(hole * self.rate))
            faults.seconds += hole * self._wanted.fill_holes + frame.samples / frame.sample_rate
            yield from joiner.add(frame)
        yield from joiner.flush()

        if self._is_piped and faults.seconds == began and format_name.startswith(("mov", "caf")):
            cause = "has its index after its audio, as most M4A and MP4 files do, so it cannot be read from a pipe"
            raise LcmStreamError(f"{self._name} {cause}; give the file's name instead")
        faults.is_cut_short |= max(position, self._packets_end - start_time) < 0.98 * stated - _LENGTH_TOLERANCE

    def _frames(self, container: Any) -> Iterator[Any]:
        stream, is_last_whole = container.streams.audio[self._wanted.track - 1], True
        for packet in self._packets(container):
            is_last_whole = not packet.is_corrupt if packet.size else is_last_whole
            if packet.stream is stream:
                yield from self._decode(packet)
            elif packet.pts is not None:  # The stated length may be that of a longer video.
                end = (packet.pts + (packet.duration or 0)) * packet.time_base
                self._packets_end = max(self._packets_end, float(end))
        self._faults.is_cut_short |= container.format.name in _UNMEASURED_FORMATS and not is_last_whole

    def _decode(self, packet: Any) -> list[Any]:
        try:
            frames = packet.decode()
        except av.FFmpegError:
            if packet.size != 1 and not bytes(packet).startswith(_TAGS):  # One byte is only padding.
                self._note_damage()
                self._lost_bytes += packet.size
            return []
        self._decoded_bytes += packet.size
        return frames

    def _packets(self, container: Any) -> Iterator[Any]:
        """Every stream's packets, going on after a failure for as long as that leads anywhere."""
        failures, demuxer = 0, container.format.name
        if not demuxer.startswith("matroska"):  # Others complain of harmless tags as they open.
            self._log.clear()
        while failures < _MOST_FAILURES:
            try:
                for packet in container.demux():
                    if self._log:
                        if any(level <= av.logging.ERROR and source == demuxer for level, source, _ in self._log):
                            self._note_damage()
                        self._log.clear()
                    failures = 0
                    yield packet
                return
            except av.FFmpegError:
                failures += 1
                self._note_damage()

    def _note_damage(self) -> None:
        self._faults.note_damage()
        self._follows_damage = True

    def _silence(self, frames: int) -> Iterator[Floats]:
        for done in range(0, frames, self.rate):
            yield np.zeros((min(self.rate, frames - done), self.channels), np.float32)


def _stated_length(container: Any, stream: Any, log: list[tuple[int, str, str]]) -> float:
    """The length that the file itself states; 0 if FFmpeg could only guess."""
    if container.format.name in _UNMEASURED_FORMATS or any("Estimating duration" in line for *_, line in log):
        return 0.0
    if container.format.name == "aiff":  # Its bytes are counted on their way here, which is surer.
        return 0.0
    return float(stream.duration * stream.time_base) if stream.duration else (container.duration or 0) / av.time_base
