"""Rooms, noises and microphones that are quick to apply, so that every training example can have new ones.

All but the rooms work on power spectra, (spectrum, bin).
"""

from collections.abc import Callable

import numpy as np
from scipy import fft
from scipy.signal import fftconvolve

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.models.bottleneck.filterbank import HERTZ, power_spectra
from lcm_stream.training import noises
from lcm_stream.training.scenes import DIRECT_SAMPLES, Sounds, at_speed, looped, pick, room_response, unit_level

ROOM_SAMPLES = 48_000  # What goes through a room at once. Its reverberation wraps round to the start.

_STOCK = 400  # Rooms and noises that are kept ready. They are replaced one at a time.
_NOISE_SAMPLES = 5 * SAMPLE_RATE
_OCTAVES = np.log2(HERTZ + 60)
_KNOTS = np.linspace(_OCTAVES[0], _OCTAVES[-1], 10)
_TILT = np.linspace(-0.5, 0.5, len(_KNOTS))
_PITCH_FACTORS = (0.8, 0.86, 0.9, 0.93, 0.96, 1.04, 1.07, 1.1, 1.14, 1.19, 1.26, 1.35)
_ENVELOPE_CEPSTRA = 30
_AUDIBILITY = (0.05 + HERTZ**2 / (HERTZ**2 + 700.0**2)) / len(HERTZ)


class Acoustics:
    def __init__(self, sounds: Sounds, speech: Callable[[int], Floats], rng: np.random.Generator) -> None:
        """`speech` gives so many samples of anyone's, to make babble from."""
        self._sounds, self._speech, self._rng = sounds, speech, rng
        self._rooms = [self._new_room() for _ in range(_STOCK)]
        self._noises = [self._new_noise() for _ in range(_STOCK)]
        self._hisses = [_unit_power(power_spectra(noises.hiss(_NOISE_SAMPLES, rng))) for _ in range(_STOCK // 10)]
        self._phases = (2 * np.cos(rng.uniform(0, np.pi, (2000, len(HERTZ))))).astype(np.float32)
        self._pitch_shifts = [_pitch_shift(factor) for factor in _PITCH_FACTORS]

    def renew(self) -> None:
        index = self._rng.integers(_STOCK)
        self._rooms[index], self._noises[index] = self._new_room(), self._new_noise()

    def played(self, samples: Floats, in_a_room: bool) -> Floats:
        """Return the samples at the speed that makes them last ROOM_SAMPLES."""
        if len(samples) == ROOM_SAMPLES and not in_a_room:
            return samples
        spectrum = fft.rfft(samples)[: ROOM_SAMPLES // 2 + 1]
        if in_a_room:
            spectrum *= self._rooms[self._rng.integers(_STOCK)][: len(spectrum)]
        return fft.irfft(spectrum, ROOM_SAMPLES)

    def in_a_room(self, samples: Floats) -> Floats:
        """Return samples of any length as they are heard in a new room."""
        return fftconvolve(samples, room_response(self._sounds, self._rng))[: len(samples)]

    def at_another_pitch(self, spectra: Floats) -> Floats:
        """Move the harmonics and keep the formants, as someone does who speaks up."""
        shift = self._pitch_shifts[self._rng.integers(len(self._pitch_shifts))]
        return np.exp(np.log(spectra + (1e-9 * spectra.mean() + 1e-20)) @ shift)

    def noise(self, count: int) -> Floats:
        return self._excerpt(self._noises[self._rng.integers(_STOCK)], count) * self.equaliser(3)

    def hiss(self, count: int) -> Floats:
        return self._excerpt(self._hisses[self._rng.integers(len(self._hisses))], count) * self.equaliser(3)

    def mixed(self, first: Floats, second: Floats) -> Floats:
        """Return the spectra of the sum of two unrelated sounds."""
        return np.abs(first + second + np.sqrt(first * second) * self._excerpt(self._phases, len(first)))

    def equaliser(self, spread_db: float, tilt_db: float = 0) -> Floats:
        decibels = self._rng.normal(0, spread_db, len(_KNOTS)) + _TILT * tilt_db
        return np.interp(_OCTAVES, _KNOTS, 10 ** (decibels / 10)).astype(np.float32)

    def channel(self) -> Floats:
        """Return the power response of a microphone and its line."""
        rng = self._rng
        lowest, highest = (300.0, 3400.0) if rng.random() < 0.1 else (1.0, 1e5)
        if rng.random() < 0.15:
            lowest = rng.uniform(60, 350)
        if rng.random() < 0.15:
            highest = rng.uniform(3500, 7500)
        passed = 1 / (1 + (lowest / (HERTZ + 1)) ** 6) / (1 + (HERTZ / highest) ** 8) * (1.15 * highest > HERTZ)
        return self.equaliser(rng.uniform(0, 3.5), rng.normal(0, 7)) * (passed + 1e-7).astype(np.float32)

    def _excerpt(self, rows: Floats, count: int) -> Floats:
        return rows[self._rng.integers(len(rows) - count + 1) :][:count]

    def _new_room(self) -> Floats:
        response = room_response(self._sounds, self._rng)
        response[DIRECT_SAMPLES:] *= self._rng.uniform(0.5, 1.7)
        return fft.rfft((response / np.linalg.norm(response)).astype(np.float32), ROOM_SAMPLES)

    def _new_noise(self) -> Floats:
        rng, sounds = self._rng, self._sounds
        kind = rng.choice(["recorded", "music", "tune", "bursts", "babble"], p=[0.33, 0.25, 0.15, 0.2, 0.07])
        if recorded := {"recorded": sounds.noises, "music": sounds.music}.get(kind):
            sound = at_speed(looped(pick(recorded, rng), 2 * _NOISE_SAMPLES, rng), rng.uniform(0.6, 1.5))
        elif kind == "babble":
            sound = np.sum([unit_level(self._speech(_NOISE_SAMPLES)) for _ in range(rng.integers(8, 16))], axis=0)
        elif kind in ("music", "tune"):
            sound = noises.tune(_NOISE_SAMPLES, rng)
        else:
            sound = np.zeros(2 * _NOISE_SAMPLES, np.float32)
            for start in rng.integers(_NOISE_SAMPLES, size=rng.integers(3, 20)):
                burst = unit_level(noises.burst(rng)) * 10 ** rng.uniform(-0.8, 0)
                sound[start : start + len(burst)] += burst
        return _unit_power(power_spectra(sound[:_NOISE_SAMPLES]))


def power_of(spectra: Floats) -> float:
    """Return the mean power, with rumble counting for little, since it hides little."""
    return float((spectra @ _AUDIBILITY).mean())


def _unit_power(spectra: Floats) -> Floats:
    return spectra / (power_of(spectra) + 1e-20) + 1e-12


def _pitch_shift(factor: float) -> Floats:
    """Return the matrix that stretches a log spectrum's fine structure along frequency, and keeps its envelope."""
    bins = np.arange(len(HERTZ))
    cepstra = np.fft.irfft(np.eye(len(bins)))
    cepstra[:, _ENVELOPE_CEPSTRA : 1 - _ENVELOPE_CEPSTRA] = 0
    envelope = np.fft.rfft(cepstra).real
    source = bins[-1] - np.abs(bins[-1] - bins / factor)
    stretch = np.maximum(1 - np.abs(bins[:, None] - source), 0)
    return (envelope + (np.eye(len(bins)) - envelope) @ stretch).astype(np.float32)
