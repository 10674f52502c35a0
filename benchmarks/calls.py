"""Simulated calls on two channels, from voices that training left out and from real conversations."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import soxr
from scipy import ndimage, signal

from benchmarks.changing import Change, in_room, take_turns
from benchmarks.data import Meeting
from benchmarks.held_out import held_out_voices
from lcm_stream import Turn
from lcm_stream.audio.samples import PcmFormat
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.models.interface.speech import runs
from lcm_stream.training.noises import hiss
from lcm_stream.training.scenes import unit_level

_INTERRUPTION = 0.6  # Seconds by which the first person is late to stop, and to start.
_ROOMS = ("arroyo-house-living-room-close-a", "college-house-office", "arroyo-house-living-room-mid-a")
_LEVEL = 0.05
_PARTED_SECONDS = 120
_FADE = 320  # Samples.


@dataclass(frozen=True)
class Call:
    samples: Floats  # (frame, channel)
    turns: list[Turn]
    sample_rate: int = SAMPLE_RATE


@cache
def conversation(people: int, seed: int) -> tuple[Floats, list[Turn]]:
    """Return each person's own track, and the turns. Even and odd seeds share no voice."""
    rng, voices = np.random.default_rng(seed), held_out_voices()
    names = rng.choice(sorted(voices)[seed % 2 :: 2], people, replace=False)
    tracks, turns = take_turns({str(name): voices[name] for name in names}, Change(), rng)
    tracks[0] = _delayed(tracks[0], _INTERRUPTION)
    end = tracks.shape[1] / SAMPLE_RATE
    late = [replace(t, start=t.start + _INTERRUPTION, end=min(t.end + _INTERRUPTION, end)) for t in turns]
    return _LEVEL * tracks, [moved if t.speaker == names[0] else t for t, moved in zip(turns, late, strict=True)]


def two_parties(seed: int, leakage: float | None, is_telephone: bool = False) -> Call:
    """Return a call with a party on each channel, and each `leakage` dB down on the other's."""
    return _call(*conversation(2, seed), np.random.default_rng(seed), leakage, is_telephone)


def parted(meeting: Meeting, leakage: float | None, is_telephone: bool = False) -> Call:
    """Return the start of a real conversation of two as such a call. Where both speak, it is left out."""
    samples = meeting.samples()[: _PARTED_SECONDS * SAMPLE_RATE]
    people = sorted({turn.speaker for turn in meeting.turns})
    speaks = np.zeros((len(people), len(samples)), bool)
    for turn in meeting.turns:
        speaks[people.index(turn.speaker), round(turn.start * SAMPLE_RATE) : round(turn.end * SAMPLE_RATE)] = True
    alone = speaks & ~speaks[::-1]
    turns = [
        Turn(start / SAMPLE_RATE, end / SAMPLE_RATE, who)
        for who, flags in zip(people, alone, strict=True)
        for start, end in runs(flags)
    ]
    tracks = _LEVEL * unit_level(samples) * ndimage.uniform_filter1d(alone.astype(np.float32), _FADE)
    return _call(tracks, turns, np.random.default_rng(list(meeting.name.encode())), leakage, is_telephone)


def _call(
    tracks: Floats, turns: list[Turn], rng: np.random.Generator, leakage: float | None, is_telephone: bool
) -> Call:
    tracks = tracks * 10 ** (rng.uniform(-3, 3, (2, 1)) / 20)
    if leakage is not None:
        tracks = tracks + 10 ** (-leakage / 20) * _delayed(tracks[::-1], rng.choice([0, 0.004, 0.03]))
    samples = np.column_stack([_with_hiss(track, rng) for track in tracks])
    if not is_telephone:
        return Call(samples, turns)
    band = signal.sosfilt(signal.butter(4, (300, 3400), "bandpass", fs=SAMPLE_RATE, output="sos"), samples, axis=0)
    codes = np.sort(PcmFormat(8000, 1, "mulaw").decode(bytes(range(256)))[:, 0])
    return Call(
        codes[np.searchsorted((codes[1:] + codes[:-1]) / 2, soxr.resample(band, SAMPLE_RATE, 8000))], turns, 8000
    )


def video_call(seed: int, echo_from: float | None) -> Call:
    """Return one person's microphone, and a computer's output with two more. The echo starts at `echo_from` seconds.

    The loudspeaker is small and distorts, is 20 to 300 ms late on a clock that drifts, and is heard in the same room at
    12 dB under to 3 dB over the person.
    """
    (tracks, turns), rng = conversation(3, seed), np.random.default_rng(seed)
    room, other_room = rng.choice(_ROOMS, 2, replace=False)
    far = tracks[1] + tracks[2]
    microphone = _with_hiss(in_room(tracks[0], room), rng)
    if echo_from is not None:
        played = signal.sosfilt(signal.butter(2, 300, "highpass", fs=SAMPLE_RATE, output="sos"), np.tanh(far / 0.2))
        played = soxr.resample(played, SAMPLE_RATE, SAMPLE_RATE * 1.00005)[: len(far)]
        played[: int(echo_from * SAMPLE_RATE)] = 0
        echo = in_room(_delayed(0.2 * played, rng.uniform(0.02, 0.3)), other_room)
        microphone = microphone + 10 ** (rng.uniform(-12, 3) / 20) * echo
    return Call(np.column_stack([microphone, far]).astype(np.float32), turns)


def _delayed(samples: Floats, seconds: float) -> Floats:
    late = np.roll(samples, count := int(seconds * SAMPLE_RATE), axis=-1)
    late[..., :count] = 0
    return late


def _with_hiss(track: Floats, rng: np.random.Generator) -> Floats:
    return (track + _LEVEL * 10 ** (rng.uniform(-45, -25) / 20) * unit_level(hiss(len(track), rng))).astype(np.float32)
