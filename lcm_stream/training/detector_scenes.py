"""Short scenes of talk, noise and music in which it is known where the speech is."""

from collections.abc import Sequence

import numpy as np

from lcm_stream.base.arrays import Flags, Floats
from lcm_stream.base.clock import FRAME_SAMPLES, FRAMES_PER_SECOND, to_frames
from lcm_stream.training import noises
from lcm_stream.training.scenes import Scene, Sounds, at_speed, looped, pick, unit_level

SCENE_FRAMES = 16 * FRAMES_PER_SECOND
_LENGTH = SCENE_FRAMES * FRAME_SAMPLES


def detector_scene(
    voices: Sequence[tuple[Floats, Flags]], sounds: Sounds, rng: np.random.Generator
) -> tuple[Floats, Flags]:
    """`voices` are clean recordings of unit level, with their active frames."""
    talks = rng.random() < 0.75
    mixture, speech = _talk(voices, rng) if talks else (np.zeros(_LENGTH, np.float32), np.zeros(SCENE_FRAMES, bool))
    for _ in range(rng.poisson(rng.uniform(0, 12))):
        _add(mixture, unit_level(noises.burst(rng)) * _gain(rng, -28, 2), rng)
    if rng.random() < (0.25 if talks else 0.8):
        _add(mixture, unit_level(_background(sounds, rng)) * _gain(rng, *((-25, -6) if talks else (-20, 5))), rng)

    scene = Scene(sounds, rng)
    heard = scene.record(scene.place(mixture))
    if rng.random() < 0.25:  # A noise gate, or a recording joined from cuts.
        kept = np.convolve(speech, np.ones(rng.integers(5, 60)), "same") > 0
        heard *= np.where(kept, 1, rng.choice([0, 0.03, 0.2])).astype(np.float32).repeat(FRAME_SAMPLES)
    return heard, speech


def _talk(voices: Sequence[tuple[Floats, Flags]], rng: np.random.Generator) -> tuple[Floats, Flags]:
    mixture, speech = np.zeros((SCENE_FRAMES, FRAME_SAMPLES), np.float32), np.zeros(SCENE_FRAMES, bool)
    mean_pause = rng.uniform(0.4, 2.5)
    start = to_frames(rng.exponential(mean_pause)) if rng.random() < 0.7 else 0
    while start < SCENE_FRAMES - 20:
        samples, active = voices[int(rng.integers(len(voices)))]
        length = min(to_frames(0.2 + rng.exponential(1.8)), SCENE_FRAMES - start, len(active))
        first = int(rng.integers(len(active) - length + 1))
        piece = samples[first * FRAME_SAMPLES : (first + length) * FRAME_SAMPLES].reshape(length, -1)
        fade = np.minimum(1, np.minimum(np.arange(1, length + 1), np.arange(length, 0, -1)) / 4)
        mixture[start : start + length] += piece * (fade * _gain(rng, -12, 3))[:, None]
        speech[start : start + length] |= active[first : first + length]
        start += length + (to_frames(rng.exponential(mean_pause)) if rng.random() < 0.85 else -length // 2)
    return mixture.ravel(), speech


def _background(sounds: Sounds, rng: np.random.Generator) -> Floats:
    length = min(_LENGTH, int(_LENGTH * rng.uniform(0.3, 1.5)))
    recorded = (sounds.noises, sounds.noises, sounds.music, ())[rng.integers(4)]
    if not recorded:
        return noises.tune(length, rng)
    return looped(at_speed(looped(pick(recorded, rng), length, rng), rng.uniform(0.65, 1.4)), length, rng)


def _add(mixture: Floats, sound: Floats, rng: np.random.Generator) -> None:
    start = rng.integers(len(mixture) - len(sound) + 1)
    mixture[start : start + len(sound)] += sound


def _gain(rng: np.random.Generator, least_db: float, most_db: float) -> float:
    return 10 ** (rng.uniform(least_db, most_db) / 20)
