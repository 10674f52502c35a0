"""Cuts a recording into a file for each speaker."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from lcm_stream.base.atomic import replacing
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.events import Turn
from lcm_stream.files.audio.source import AudioSource
from lcm_stream.files.results.wav import GrowingWav, require_room_for_audio
from lcm_stream.timeline import label_of

_MOST_FILES = 200  # All are open at once, and macOS allows a process 256.
_NAME_BYTES = 80
_UNSAFE_IN_A_NAME = re.compile(r'[\x00-\x20\x7f-\x9f/\\:*?"<>|]+')


def write_speaker_audio(
    source: AudioSource, turns: Sequence[Turn], folder: Path, stem: str, keep_times: bool, force: bool
) -> dict[Path, float]:
    """Write each speaker's turns end to end, or in their places with `keep_times`. Return each file's seconds."""
    spans: dict[str, list[Turn]] = defaultdict(list)
    for turn in turns:
        spans[label_of(turn)].append(turn)
    if len(spans) > _MOST_FILES:
        raise LcmStreamError(f"the labels have {len(spans)} speakers; audio is split among {_MOST_FILES} at most")
    paths = [folder / f"{stem}.{name}.wav" for name in _file_names(spans)]
    for path in paths:
        require_room_for_audio(path, force)
    rate, position = source.sample_rate, 0
    bounds = [np.rint(np.array([(t.start, t.end) for t in own]) * rate).astype(np.int64) for own in spans.values()]
    channels = [_own_channels(own, source.channels) for own in spans.values()]
    with ExitStack() as stack:
        files = [stack.enter_context(replacing(path)) for path in paths]
        wavs = [GrowingWav(file, rate, len(kept)) for file, kept in zip(files, channels, strict=True)]
        for whole in source.chunks:
            for wav, own, kept in zip(wavs, bounds, channels, strict=True):
                chunk = whole[:, kept]
                is_speaking = np.zeros(len(chunk), bool)
                for start, end in own[(own[:, 1] > position) & (own[:, 0] < position + len(chunk))] - position:
                    is_speaking[max(start, 0) : end] = True
                wav.write(chunk * is_speaking[:, None] if keep_times else chunk[is_speaking])
            position += len(whole)
    if (last := max((turn.end for turn in turns), default=0)) > position / rate + 1:
        warn(f"the labels run to {last:.1f} s, but the audio ends at {position / rate:.1f} s")
    return {path: wav.frames / rate for path, wav in zip(paths, wavs, strict=True)}


def _own_channels(turns: list[Turn], channels: int) -> list[int]:
    """Return the columns of audio that a speaker's turns name, or all if they name none that the audio has."""
    return sorted({t.channel - 1 for t in turns if t.channel and t.channel <= channels}) or list(range(channels))


def _file_names(labels: Iterable[str]) -> list[str]:
    """Return a name for each that any file system takes, and that differs from the others even without case."""
    names: dict[str, str] = {}
    for label in labels:
        name = base = _UNSAFE_IN_A_NAME.sub("_", label).encode(errors="replace")[:_NAME_BYTES].decode(errors="ignore")
        number = 1
        while name.casefold() in names:
            name = f"{base}-{(number := number + 1)}"
        names[name.casefold()] = name
    return list(names.values())
