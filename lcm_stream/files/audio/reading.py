"""Opens any ordinary audio file, or standard input, as a stream of chunks."""

import io
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, cast

import numpy as np
import soundfile
import soxr

from lcm_stream.audio.samples import PcmFormat, as_frames
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.base.limits import check_channels, check_sample_rate
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.audio.source import AudioSource, warn_cut_short
from lcm_stream.files.audio.wav import pcm_source, read_wav_header

STANDARD_INPUT = "-"
AUDIO_SUFFIXES = frozenset(
    {".wav", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".m4a", ".mp4", ".webm", ".mkv", ".mka", ".mov", ".aac"}
    | {".aif", ".aiff", ".caf", ".sph", ".wma", ".amr", ".3gp", ".w64", ".rf64", ".au"}
)
# MP3 is left to FFmpeg: libsndfile's decoder writes to the terminal, and stops early when a file has no length tag.
_LIBSNDFILE_MARKS = (b"fLaC", b"OggS", b"RIFF", b"RF64", b"riff", b"FORM", b"caff", b"NIST", b".snd")


@contextmanager
def open_audio(path: str | Path, channel: int | None = None, raw: PcmFormat | None = None) -> Iterator[AudioSource]:
    """`channel` counts from 1. `raw` describes input that has no header."""
    name = "standard input" if str(path) == STANDARD_INPUT else str(path)
    with ExitStack() as stack:
        file = _open_bytes(path, stack)
        try:
            source = pcm_source(file, name, raw) if raw else _detect(file, name, stack)
            check_sample_rate(source.sample_rate)
            check_channels(source.channels)
        except LcmStreamError as error:
            raise (error if name in str(error) else LcmStreamError(f"{name}: {error}", error.code)) from None
        if channel is not None:
            if not 1 <= channel <= source.channels:
                raise LcmStreamError(f"{name} has no channel {channel}; its channels are 1 to {source.channels}")
            source = AudioSource(source.sample_rate, 1, (chunk[:, channel - 1 : channel] for chunk in source.chunks))
        yield source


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
    """At any depth, leaving out hidden files such as macOS's `._` companions."""
    found = (path for path in folder.rglob("*") if path.suffix.lower() in AUDIO_SUFFIXES and not path.is_dir())
    return sorted(path for path in found if not any(part[0] == "." for part in path.relative_to(folder).parts))


def _open_bytes(path: str | Path, stack: ExitStack) -> io.BufferedIOBase:
    if str(path) == STANDARD_INPUT:
        return cast(io.BufferedIOBase, sys.stdin.buffer)
    try:
        return stack.enter_context(Path(path).open("rb"))
    except OSError as error:
        raise LcmStreamError(f"cannot read {path}: {error.strerror}") from None


def _detect(file: io.BufferedIOBase, name: str, stack: ExitStack) -> AudioSource:
    header = read_wav_header(file)
    if not isinstance(header, bytes):
        return pcm_source(file, name, *header)
    if not header:
        raise LcmStreamError(f"{name} is empty")
    if file.seekable() and header.startswith(_LIBSNDFILE_MARKS):
        file.seek(0)
        try:
            sound = stack.enter_context(soundfile.SoundFile(file))
        except soundfile.LibsndfileError:
            pass
        else:
            if sound.frames:
                return AudioSource(sound.samplerate, sound.channels, _sound_chunks(sound, name))

    from lcm_stream.files.audio.containers import Rejoined, container_source  # FFmpeg is slow to load.

    if not file.seekable():
        return container_source(Rejoined(header, file), name, stack)
    file.seek(0)
    return container_source(file, name, stack)


def _sound_chunks(sound: Any, name: str) -> Iterator[Floats]:
    done = 0
    try:
        while len(chunk := sound.read(sound.samplerate, "float32", always_2d=True)):
            done += len(chunk)
            yield chunk
    except soundfile.LibsndfileError:
        cut_short = True
    else:
        log = sound.extra_info.lower()
        cut_short = "end-of-stream" in log or "junk after" in log or "(should be" in log
    if cut_short:
        warn_cut_short(name, done / sound.samplerate)
