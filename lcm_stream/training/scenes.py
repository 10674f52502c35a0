"""Augmentation: a room, a microphone, a noise and a line that several speakers can share."""

from dataclasses import dataclass

import numpy as np
import soxr
from scipy.signal import butter, oaconvolve, sosfilt

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.training.noises import coloured, hiss

_TELEPHONE_BAND = butter(4, (300, 3400), "bandpass", fs=SAMPLE_RATE, output="sos")
DIRECT_SAMPLES = 40


@dataclass(frozen=True)
class Sounds:
    """Recordings to augment with. Made-up ones stand in for a kind that is missing."""

    rooms: tuple[Floats, ...] = ()
    noises: tuple[Floats, ...] = ()
    music: tuple[Floats, ...] = ()


def unit_level(signal: Floats) -> Floats:
    return signal / (float(np.sqrt(np.mean(np.square(signal)))) + 1e-12)


def at_speed(signal: Floats, speed: float) -> Floats:
    """Return the samples at another speed. Faster is also higher, which makes another voice."""
    return signal if speed == 1 else soxr.resample(signal, SAMPLE_RATE * speed, SAMPLE_RATE, "LQ")


def looped(sound: Floats, length: int, rng: np.random.Generator) -> Floats:
    return np.resize(np.roll(sound, -rng.integers(len(sound))), length)


def pick(sounds: tuple[Floats, ...], rng: np.random.Generator) -> Floats:
    return sounds[rng.integers(len(sounds))]


class Scene:
    def __init__(self, sounds: Sounds, rng: np.random.Generator, in_a_room: bool = False) -> None:
        self._rng = rng
        self._response = room_response(sounds, rng) if in_a_room or rng.random() < 0.65 else np.ones(1, np.float32)
        self._microphone = coloured(np.eye(1, 256, 128, np.float32)[0], rng, 2.5, rng.uniform(-12, 6))
        noise = unit_level(hiss(8 * SAMPLE_RATE, rng))
        if sounds.noises and rng.random() < 0.5:
            recorded = at_speed(pick(sounds.noises, rng), rng.uniform(0.7, 1.3))
            noise = noise * rng.uniform(0, 0.5) + unit_level(looped(recorded, len(noise), rng))
        self._noise = unit_level(noise) * 10 ** (-rng.uniform(6, 38) / 20)
        self._telephone = rng.random() < 0.12

    def place(self, voice: Floats) -> Floats:
        """A sound at a seat of its own: nearer or farther, with the same level."""
        response = self._response.copy()
        response[DIRECT_SAMPLES:] *= self._rng.uniform(0.7, 1.3)
        heard = oaconvolve(voice, oaconvolve(response, self._microphone))[128 : 128 + len(voice)]
        return heard * float(np.sqrt(np.sum(np.square(voice)) / (np.sum(np.square(heard)) + 1e-12)))

    def record(self, mixture: Floats) -> Floats:
        """Add the noise, to speech of about unit level, and the line."""
        heard = mixture + looped(self._noise, len(mixture), self._rng)
        if self._telephone:
            narrow = soxr.resample(sosfilt(_TELEPHONE_BAND, heard), SAMPLE_RATE, 8000, "MQ")
            heard = np.resize(soxr.resample(narrow, 8000, SAMPLE_RATE, "MQ"), len(mixture))
        return (0.03 * heard).astype(np.float32)


def room_response(sounds: Sounds, rng: np.random.Generator) -> Floats:
    if sounds.rooms and rng.random() < 0.7:
        measured = at_speed(pick(sounds.rooms, rng), rng.uniform(0.85, 1.3))
        response = measured[max(0, int(np.abs(measured).argmax()) - 8) :][: SAMPLE_RATE * 3 // 4].copy()
        response[DIRECT_SAMPLES:] *= rng.uniform(0.15, 1)
        return response
    seconds = np.arange(SAMPLE_RATE // 2, dtype=np.float32) / SAMPLE_RATE
    tail = coloured(rng.standard_normal(len(seconds), np.float32), rng, 2, -6)
    tail *= 10 ** (-3 * seconds / rng.uniform(0.2, 0.8))
    tail *= 10 ** (rng.uniform(-12, 4) / 20) / np.linalg.norm(tail)
    tail[0] = 1
    return tail
