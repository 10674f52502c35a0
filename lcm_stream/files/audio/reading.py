"""Opens any ordinary audio file, or standard input, as a stream of chunks.

PCM in a WAV file, or with no header, is read here. FFmpeg decodes all else, but for a few codecs that it lacks.
"""

import io
import os
import stat
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import cast

import numpy as np
import soxr

from lcm_stream.audio.samples import PcmFormat, as_frames
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.base.limits import MAX_CHANNELS
from lcm_stream.errors import LcmStreamError, warn, warnings_sent_to
from lcm_stream.files.audio.chunked import Header, joined_files, pcm_bytes, pcm_source, read_header
from lcm_stream.files.audio.folders import search_folder
from lcm_stream.files.audio.mix_tracks import find_mix_tracks, without_mixes
from lcm_stream.files.audio.mp4 import MP4_MARK, mp4_files
from lcm_stream.files.audio.ogg import OGG_MARK, ogg_links
from lcm_stream.files.audio.pipes import Pipe, as_file, blocks_of
from lcm_stream.files.audio.source import AudioSource, Faults, Wanted
from lcm_stream.files.audio.surround import centre_of
from lcm_stream.files.audio.tracks import side_by_side

STANDARD_INPUT = "-"


@contextmanager
def open_audio(
    path: str | Path,
    channel: int | None = None,
    raw: PcmFormat | None = None,
    *,
    track: int | None = None,
    all_channels: bool = False,
    fill_holes: bool = True,
    should_stop: Callable[[], bool] = lambda: False,
) -> Iterator[AudioSource]:
    """Open audio for reading in chunks. `raw` describes input that has no header.

    Of a file with several audio tracks, each becomes one channel. `track` takes one with all its channels, and
    `channel` one channel of that track, or of the first. Both count from 1. Of surround sound only the centre is taken,
    unless a `channel` or `all_channels` is asked for.

    Silence fills a late start and any holes, which gives a player's times. Without `fill_holes`, time is the count of
    samples, as it is for Whisper. The chunks end early once `should_stop` says so, even on a pipe that has gone quiet.
    """
    faults = Faults("standard input" if str(path) == STANDARD_INPUT else str(path))
    wanted = Wanted(1 if track is None else track, fill_holes, with_others=track is None and channel is None)
    with ExitStack() as stack:
        with _named_errors(faults.name):
            file = _open_bytes(path, stack)
            if is_piped := not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                pipe = Pipe(file.fileno(), should_stop)
                file = io.BufferedReader(as_file(pipe))
            decoders = stack.enter_context(ExitStack())
            if is_piped:
                stack.callback(pipe.close)  # First, since a decoder may be waiting for it.
            source = pcm_source(blocks_of(file), raw, faults) if raw else _detect(file, wanted, faults, decoders)
            wanted.require_track(source.tracks, faults.name)
            is_one_of_several = source.tracks > 1 and wanted.with_others  # Each such track gives only one channel.
            if channel is None and (is_one_of_several or not all_channels):
                source = centre_of(source, faults.name, is_piped)
            every_fault = [faults]
            if is_one_of_several and not is_piped and str(path) != STANDARD_INPUT:
                others = _open_tracks(Path(path), range(2, source.tracks + 1), wanted, stack)
                mixes = _mix_tracks(Path(path), source.tracks, wanted)
                source = without_mixes(side_by_side([source, *(other for other, _ in others)]), mixes)
                every_fault += [own for _, own in others]
            elif source.tracks > 1 and track is None:
                warn(f"{faults.name} has {source.tracks} audio tracks; the first is used, and --track picks another")
        if channel is not None:
            source.require_channel(channel, faults.name)

        def chunks() -> Iterator[Floats]:
            with _named_errors(faults.name):
                for chunk in source.chunks:
                    if should_stop() and not is_piped:
                        return
                    yield chunk if channel is None else chunk[:, channel - 1 : channel]
            if not should_stop():
                max(every_fault, key=lambda own: own.is_any).report()

        yield AudioSource(source.sample_rate, source.channels if channel is None else 1, chunks())


def read_mono(path: str | Path, most_seconds: float | None = None) -> Floats:
    """A short file's first channel, whole, at the engine's rate."""
    chunks: list[Floats] = [np.zeros(0, np.float32)]
    with open_audio(path, channel=1) as source:
        most = sys.maxsize if most_seconds is None else int(most_seconds * source.sample_rate)
        for chunk in source.chunks:
            chunks.append(as_frames(chunk)[:most, 0])
            if (most := most - len(chunk)) <= 0:
                break
    samples = np.concatenate(chunks)
    return samples if source.sample_rate == SAMPLE_RATE else soxr.resample(samples, source.sample_rate, SAMPLE_RATE)


def audio_files_in(folder: Path) -> list[Path]:
    return search_folder(folder).recordings


@contextmanager
def _named_errors(name: str) -> Iterator[None]:
    try:
        yield
    except LcmStreamError as error:
        raise (error if name in str(error) else LcmStreamError(f"{name}: {error}", error.code)) from None
    except OSError as error:
        raise LcmStreamError(f"cannot read {name}: {error.strerror}") from None


def _open_bytes(path: str | Path, stack: ExitStack) -> io.BufferedIOBase:
    if str(path) != STANDARD_INPUT:
        return stack.enter_context(Path(path).open("rb"))
    if sys.stdin is None:
        raise LcmStreamError("standard input is closed")
    return cast(io.BufferedIOBase, sys.stdin.buffer)


def _mix_tracks(path: Path, tracks: int, first: Wanted) -> list[int]:
    """Read the start beforehand: until two people have spoken, a mix cannot be told from a person's own track."""
    if tracks < 3:
        return []
    with ExitStack() as stack, warnings_sent_to(lambda _: None):
        opened = _open_tracks(path, range(1, tracks + 1), first, stack)
        return find_mix_tracks(side_by_side([source for source, _ in opened]))


def _open_tracks(path: Path, numbers: range, first: Wanted, stack: ExitStack) -> list[tuple[AudioSource, Faults]]:
    """Open a file again for each track, so that no track waits in memory for another."""
    if (tracks := numbers[-1]) > MAX_CHANNELS:
        raise LcmStreamError(f"{path} has {tracks} audio tracks, and {MAX_CHANNELS} can be used; pick one with --track")
    opened = []
    for number in numbers:
        file, faults = _open_bytes(path, stack), Faults(str(path))
        try:
            source = _detect(file, replace(first, track=number, fill_holes=True), faults, stack)
            source = centre_of(source, faults.name, is_piped=False)
        except LcmStreamError:
            warn(f"audio track {number} of {path} cannot be decoded, and counts as silence")
            source, faults = AudioSource(0, 1, iter(())), Faults(str(path))
        opened.append((source, faults))
    return opened


def _detect(file: io.BufferedIOBase, wanted: Wanted, faults: Faults, stack: ExitStack) -> AudioSource:
    header = read_header(file)
    if not header:
        raise LcmStreamError(f"{faults.name} is empty")
    if isinstance(header, Header) and header.pcm:
        source = pcm_source(pcm_bytes(file, header, faults), header.pcm, faults)
        return replace(source, states_surround=header.states_surround)

    from lcm_stream.files.audio.containers import UnknownCodecError, container_source  # FFmpeg is slow to load.

    try:
        if isinstance(header, Header) and header.needs_libsndfile:
            raise UnknownCodecError(f"{faults.name} has an old codec that can be read only from a whole file")
        return container_source(_containers_in(file, header, faults), wanted, faults, not file.seekable(), stack)
    except UnknownCodecError:
        from lcm_stream.files.audio.libsndfile import libsndfile_source

        may_need_it = header.needs_libsndfile if isinstance(header, Header) else header.startswith((b"RIFX", b"dns."))
        if not (may_need_it and file.seekable() and (decoded := libsndfile_source(file, faults, stack))):
            raise
        return decoded


def _containers_in(file: io.BufferedIOBase, header: Header | bytes, faults: Faults) -> Iterable[io.IOBase]:
    if isinstance(header, Header):
        return (as_file(chain([own.for_decoder], audio)) for own, audio in joined_files(file, header, faults))
    if header.startswith(OGG_MARK):
        return ogg_links(chain([header], blocks_of(file)), faults)
    if not file.seekable():
        return [as_file(chain([header], blocks_of(file)))]
    if header[4:8] == MP4_MARK:
        return mp4_files(file)
    file.seek(0)
    return [file]
