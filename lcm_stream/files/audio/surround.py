"""Takes the talk from a 5.1 or 7.1 soundtrack, where it is in the centre channel.

Encoders state such a layout for any six or eight channels, an array's microphones included. What tells a soundtrack
apart is that its channel for low-frequency effects holds nothing else.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.errors import warn
from lcm_stream.files.audio.source import AudioSource

_FRONT_PAIR, _CENTRE, _EFFECTS = slice(2), 2, 3
_JUDGED_SECONDS, _PIPED_JUDGED_SECONDS, _MOST_JUDGED_SAMPLES = 30.0, 1.0, 1 << 24
_HIGHEST_EFFECT = 500  # Hz.
_STRAY_SHARE = 1e-3  # Of the effects' power, which a codec may spread above that.
_DITHER_POWER = 4e-10  # A little more than that of 16 bits.


def centre_of(source: AudioSource, name: str, is_piped: bool) -> AudioSource:
    """Return a soundtrack's centre alone, and any other audio as it is."""
    if not source.states_surround:
        return source
    seconds = _PIPED_JUDGED_SECONDS if is_piped else _JUDGED_SECONDS
    start = _first_chunks(source.chunks, min(seconds * source.sample_rate, _MOST_JUDGED_SAMPLES / source.channels))
    chunks = itertools.chain(start, source.chunks)
    if not start or not _is_only_bass(np.concatenate([chunk[:, _EFFECTS] for chunk in start]), source.sample_rate):
        return replace(source, chunks=chunks)
    warn(f"{name} is surround sound, so its centre channel is used; --channel picks another")
    return AudioSource(source.sample_rate, 1, _centre(chunks), source.tracks)


def _first_chunks(chunks: Iterator[Floats], frames: float) -> list[Floats]:
    taken = []
    while frames > 0 and (chunk := next(chunks, None)) is not None:
        taken.append(chunk)
        frames -= len(chunk)
    return taken


def _is_only_bass(samples: Floats, rate: int) -> bool:
    size = rate // 10
    if len(samples) < size:
        return False
    frames = np.nan_to_num(samples[: len(samples) // size * size].astype(np.float64)).reshape(-1, size)
    window = np.hanning(size)
    spectra = np.fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * window)
    powers = 2 * np.square(np.abs(spectra)).mean(axis=0) / (size * window @ window)
    above = powers[np.fft.rfftfreq(size, 1 / rate) > _HIGHEST_EFFECT].sum()
    return bool(above < _DITHER_POWER + _STRAY_SHARE * powers.sum())


def _centre(chunks: Iterator[Floats]) -> Iterator[Floats]:
    """Stereo is often sent as 5.1 with an empty centre, so the front pair stands in until the centre has a sound."""
    has_sounded = False
    for chunk in chunks:
        has_sounded = has_sounded or (len(chunk) > 0 and chunk[:, _CENTRE].var() > _DITHER_POWER)
        yield chunk[:, [_CENTRE]] if has_sounded else chunk[:, _FRONT_PAIR].mean(axis=1, keepdims=True)
