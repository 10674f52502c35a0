"""Training examples: a moment of one voice in a scene of its own, at times with a second voice or with none."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from lcm_stream.base.arrays import Flags, Floats, Integers
from lcm_stream.base.clock import FRAME_SAMPLES
from lcm_stream.models.bottleneck import filterbank
from lcm_stream.models.bottleneck.architecture import FEATURE_LAG, HINDSIGHT_STEPS, STEP_FRAMES
from lcm_stream.models.features.spectrum import FFT_SIZE
from lcm_stream.training.distillation.acoustics import ROOM_SAMPLES, Acoustics, power_of
from lcm_stream.training.distillation.teachers import SAMPLE_SCALE, SPEEDS, TaughtSpeaker
from lcm_stream.training.scenes import Sounds

STEPS = 48
SESSION_WINDOW = 80  # Spectra.
_SESSION_WINDOWS = 5
_SPECTRA = 2 * STEPS
_HOPS = range(320, 481, 16)  # Spectra that are taken closer together, or further apart, change only the tempo.
_SHORT_WINDOW = 12  # Steps of speech. A second, short window teaches each segment to stand on its own.
_ROOM_FRAMES = ROOM_SAMPLES // FRAME_SAMPLES
# The frames that are taken in to fill those, in numbers that transform quickly. Each makes another speed.
_SOURCE_FRAMES = sorted({next_fast_len(int(speed * _ROOM_FRAMES)) for speed in np.arange(0.8, max(SPEEDS), 0.01)})
_OWN_SPEED_CHANCE = 0.15
_FADE = np.linspace(0, 1, FRAME_SAMPLES, dtype=np.float32)


class Voice(NamedTuple):
    speaker: int
    frames: int  # One of _SOURCE_FRAMES.


class Batch(NamedTuple):
    features: Floats  # (example, spectrum, band)
    windows: Floats  # (example, 2, step): the seconds that each step gives to the whole window and to a short one.
    speakers: Integers  # (example,)
    speeds: Floats  # (example, speed): weights on the two of SPEEDS that its own lies between.
    activity: Floats  # (example, step, 4): what the activity head should say.


class Examples:
    def __init__(self, speakers: list[TaughtSpeaker], sounds: Sounds, rng: np.random.Generator) -> None:
        self._speakers, self._rng = speakers, rng
        # Those who say more are drawn more often, but not so much that a few voices fill the batches.
        weights = np.array([speaker.speech.sum() for speaker in speakers]) ** 0.7
        self._shares = np.cumsum(weights / weights.sum())[:-1]
        self._acoustics = Acoustics(sounds, self._anyone, rng)

    def batch(self, size: int) -> Batch:
        self._acoustics.renew()
        return Batch(*map(np.array, zip(*(self._example() for _ in range(size)), strict=True)))

    def session(self) -> Floats:
        """Return the input for some seconds of one voice in one scene. Noise, level and pitch change as it goes."""
        rng, acoustics = self._rng, self._acoustics
        acoustics.renew()
        length = SESSION_WINDOW * filterbank.HOP
        # The longer of two, since a few seconds say little of how a session varies.
        own = max((self._speakers[self._draw_voice().speaker].samples for _ in range(2)), key=len)
        length *= min(max(len(own) // length, 2), _SESSION_WINDOWS)
        own = own[rng.integers(max(1, len(own) - length)) :]
        samples = np.resize(own, length + filterbank.OVERHANG).astype(np.float32)
        spectra = filterbank.power_spectra(acoustics.in_a_room(samples) if rng.random() < 0.7 else samples)
        windows, hiss = [], 10 ** rng.uniform(-5, -2)
        for window in np.split(spectra / (power_of(spectra) + 1e-20), len(spectra) // SESSION_WINDOW):
            voice = (acoustics.at_another_pitch(window) if rng.random() < 0.2 else window) * 10 ** rng.normal(0, 0.25)
            noise = acoustics.hiss(SESSION_WINDOW) * hiss
            if rng.random() < 0.4:
                noise += acoustics.noise(SESSION_WINDOW) * 10 ** rng.uniform(-2.6, -0.6)
            windows.append(acoustics.mixed(voice, noise))
        energies = filterbank.mel_energies(np.concatenate(windows) * acoustics.channel())
        return filterbank.relative_to_peak(energies, filterbank.SILENT_PEAK)[0].astype(np.float32)

    def _example(self) -> tuple[Floats, Floats, int, Floats, Floats]:
        rng, kind = self._rng, self._rng.random()
        voice, second = self._draw_voice(), np.zeros(STEPS, bool)
        if kind < 0.1:
            spectra, first = np.zeros((_SPECTRA, len(filterbank.HERTZ)), np.float32), second
        elif kind < 0.55:
            spectra, first = self._utterance(voice, 0, STEPS)
        else:
            spectra, first, second = self._turn_taking(voice, with_other=kind > 0.72)

        whole = _delayed(first & ~second, FEATURE_LAG)
        rank = np.cumsum(whole) - rng.integers(max(1, whole.sum() - _SHORT_WINDOW + 1))
        windows = np.array([whole, whole & (rank > 0) & (rank <= _SHORT_WINDOW)], np.float32) * (STEP_FRAMES / 100)
        now = np.column_stack([first | second, first & second])
        activity = np.hstack([now, _delayed(now, HINDSIGHT_STEPS)]).astype(np.float32)
        return self._recorded(spectra, now[:, 0]), windows, voice.speaker, _speed_weights(voice.frames), activity

    def _turn_taking(self, voice: Voice, with_other: bool) -> tuple[Floats, Flags, Flags]:
        """The voice starts or stops part of the way through, and another may have the rest or talk over it."""
        rng = self._rng
        length = int(rng.integers(STEPS // 2 if with_other else STEPS // 6, STEPS - 3))
        other_length = int(np.clip(STEPS - length + rng.integers(-8, 22), 4, STEPS))
        spans = [(0, length), (STEPS - other_length, STEPS)]
        if rng.random() < 0.6:
            spans = [(STEPS - end, STEPS - start) for start, end in spans]
        spectra, first = self._utterance(voice, *spans[0])
        if not with_other:
            return spectra, first, np.zeros(STEPS, bool)
        other, second = self._utterance(self._draw_voice(), *spans[1])
        other *= self._acoustics.equaliser(2) * 10 ** float(rng.normal(-0.1, 0.45))
        return self._acoustics.mixed(spectra, other), first, second

    def _utterance(self, voice: Voice, start: int, end: int) -> tuple[Floats, Flags]:
        """Return the spectra of a voice that is heard from one step to another, and the steps in which it speaks."""
        rng, speaker = self._rng, self._speakers[voice.speaker]
        needed, speed, hop = voice.frames, voice.frames / _ROOM_FRAMES, _HOPS[rng.integers(len(_HOPS))]
        lead = ROOM_SAMPLES - _SPECTRA * hop
        centres = ((lead + (2 * np.arange(STEPS) + 1) * hop) * speed / FRAME_SAMPLES).astype(int)
        for _ in range(3):
            frames = (rng.integers(max(1, len(speaker.speech) - needed)) + np.arange(needed)) % len(speaker.speech)
            speech = speaker.speech[frames[centres]]
            if speech[start:end].mean() > 0.55:
                break
        samples = speaker.samples.reshape(-1, FRAME_SAMPLES)[frames].ravel() * np.float32(1 / SAMPLE_SCALE)
        speech[:start] = speech[end:] = False
        if start or end < STEPS:
            low, high = (int((lead + 2 * step * hop) * speed) for step in (start, end))
            samples[:low] = samples[high:] = 0
            samples[low : low + FRAME_SAMPLES] *= _FADE
            samples[high - FRAME_SAMPLES : high] *= _FADE[::-1]
        samples = self._acoustics.played(samples, in_a_room=rng.random() < 0.6)
        spectra = filterbank.power_spectra(samples[lead + hop - FFT_SIZE :], hop)
        if rng.random() < 0.3:
            spectra = self._acoustics.at_another_pitch(spectra)
        return spectra * (1 / (power_of(spectra) * STEPS / (end - start) + 1e-2)), speech

    def _recorded(self, spectra: Floats, speech: Flags) -> Floats:
        """Add noise and a microphone to spectra of about unit power, and return the network's input."""
        rng, acoustics = self._rng, self._acoustics
        noise = acoustics.hiss(_SPECTRA) * 10 ** rng.uniform(-5.5, -1.5)
        if rng.random() < (0.45 if speech.any() else 0.9):
            noise += acoustics.noise(_SPECTRA) * 10 ** rng.uniform(-2.6, -0.6 if speech.any() else 0.3)
        channel = acoustics.channel()
        energies = filterbank.mel_energies(acoustics.mixed(spectra, noise) * channel)
        if rng.random() < 0.12:  # A noise gate, or a recording that was joined from cuts.
            is_open = np.convolve(speech, np.ones(rng.integers(1, 9)), "same").repeat(2) > 0
            energies *= np.where(is_open, 1, rng.choice([0, 1e-3, 0.03])).astype(np.float32)[:, None]
        loudest = float(filterbank.log_levels(energies).max())
        if not speech.any():
            loudest = max(loudest, float(filterbank.log_levels(filterbank.mel_energies(channel[None]))[0]))
        earlier = loudest + float(rng.exponential(1.3)) - 0.7 if rng.random() < 0.75 else filterbank.SILENT_PEAK
        features = filterbank.relative_to_peak(energies, earlier)[0].astype(np.float32)
        if rng.random() < 0.3:
            hidden = features[:, rng.integers(filterbank.BANDS - 2) :][:, : rng.integers(2, 9)]
            hidden[:] = hidden.mean(axis=1, keepdims=True)
        return features

    def _draw_voice(self) -> Voice:
        rng = self._rng
        frames = _ROOM_FRAMES if rng.random() < _OWN_SPEED_CHANCE else _SOURCE_FRAMES[rng.integers(len(_SOURCE_FRAMES))]
        return Voice(int(np.searchsorted(self._shares, rng.random())), frames)

    def _anyone(self, length: int) -> Floats:
        samples = self._speakers[self._draw_voice().speaker].samples
        return np.resize(samples[self._rng.integers(max(1, len(samples) - length)) :], length).astype(np.float32)


@cache
def _speed_weights(frames: int) -> Floats:
    order = np.argsort(SPEEDS)
    return np.array([np.interp(frames / _ROOM_FRAMES, np.sort(SPEEDS), order == n) for n in range(len(SPEEDS))], "f4")


def _delayed(flags: Flags, steps: int) -> Flags:
    return np.concatenate([np.zeros_like(flags[:steps]), flags[:-steps]])
