"""Training's first pass: a few speakers at a time are augmented, and their features written to disk."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from lcm_stream.base.arrays import Flags, Floats, Integers
from lcm_stream.base.clock import FRAME_SAMPLES, SAMPLE_RATE
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.audio.reading import read_mono
from lcm_stream.models.features.cepstra import Features
from lcm_stream.models.features.spectrum import OVERHANG, power_spectra
from lcm_stream.training.activity import active_frames
from lcm_stream.training.corpus import SoundFolders
from lcm_stream.training.detector import detector_examples
from lcm_stream.training.detector_scenes import detector_scene
from lcm_stream.training.presets import Preset
from lcm_stream.training.scenes import Scene, Sounds, at_speed, unit_level

SHARD_SPEAKERS = 16
WINDOW_FRAMES = 60  # Every second frame of 1.2 s of speech: its neighbours add little.
_SPEAKER_SECONDS = 90.0  # More of one speaker teaches little.
_SPEAKER_RECORDINGS = 8
_SCENE_SPEAKERS = 4
_DETECTOR_SCENES = 2  # For each speaker.
_PIECE_WINDOWS, _PIECES_AT_ONCE = 32, 256


@dataclass(frozen=True)
class ShardJob:
    number: int
    recordings: list[list[Path]]  # Of each speaker.
    preset: Preset
    sounds: SoundFolders
    folder: Path
    seed: int


@dataclass(frozen=True)
class Shard:
    """Windows of speech, and examples for the detector, in files."""

    path: Path
    voices: Integers  # For each window: the speaker at a speed, numbered over all shards,
    takes: Integers  # and the recording in a scene, numbered within this one.
    complaints: list[str]

    def windows(self) -> Floats:
        """(window, frame, feature)."""
        return np.load(self.path).astype(np.float32)

    def detector_examples(self) -> Floats:
        return np.load(self.path.with_suffix(".detector.npy"))


def make_shard(job: ShardJob) -> Shard:
    rng, sounds = np.random.default_rng([job.seed, job.number]), _sounds(job.sounds)
    complaints: list[str] = []
    speakers = [list(_read(paths, complaints)) for paths in job.recordings]
    features, speeds = Features(job.preset.features), sorted({1, *job.preset.speeds})
    windows = [np.zeros((0, WINDOW_FRAMES, features.shape.width), np.float16)]
    labels: list[tuple[int, int]] = []
    for copy, speed in enumerate((1, *job.preset.speeds)):
        for seat, speaker in enumerate(rng.permutation(len(speakers))):
            if seat % _SCENE_SPEAKERS == 0:
                scene = Scene(sounds, rng)
            voice = (job.number * SHARD_SPEAKERS + speaker) * len(speeds) + speeds.index(speed)
            for recording, _ in speakers[speaker]:
                clean = at_speed(recording, speed)
                heard = scene.record(scene.place(clean)) if copy else clean
                windows.append(_windows(features, heard, active_frames(clean), rng))
                labels += [(voice, len(windows))] * len(windows[-1])

    path = job.folder / f"{job.number}.npy"
    np.save(path, np.concatenate(windows))
    voices = [recording for recordings in speakers for recording in recordings]
    if voices:
        scenes = (detector_scene(voices, sounds, rng) for _ in range(_DETECTOR_SCENES * len(speakers)))
        np.save(path.with_suffix(".detector.npy"), np.concatenate([detector_examples(*scene) for scene in scenes]))
    voice_numbers, take_numbers = np.reshape(np.array(labels, np.int32), (-1, 2)).T
    return Shard(path, voice_numbers, take_numbers, complaints)


@lru_cache(maxsize=1)
def _sounds(folders: SoundFolders) -> Sounds:
    return folders.load()


def _read(paths: list[Path], complaints: list[str]) -> Iterator[tuple[Floats, Flags]]:
    """A speaker's recordings, from as many files as it takes to have enough."""
    left = _SPEAKER_SECONDS
    for path in paths:
        if left < 1:
            return
        try:
            samples = read_mono(path, min(left, _SPEAKER_SECONDS / min(len(paths), _SPEAKER_RECORDINGS)))
        except LcmStreamError as error:
            complaints.append(f"{error}; it is left out")
            continue
        if len(samples) > SAMPLE_RATE // 2 and samples.std() > 0:
            left -= len(samples) / SAMPLE_RATE
            yield (clean := unit_level(samples - samples.mean())), active_frames(clean)


def _windows(features: Features, heard: Floats, active: Flags, rng: np.random.Generator) -> Floats:
    stride = features.shape.stride
    spectra = power_spectra(np.pad(heard[: len(active) * FRAME_SAMPLES], (OVERHANG, 0)), stride)
    frames = np.concatenate([features.whole(part) for part in np.array_split(spectra, len(spectra) // 500 + 1)])
    frames = frames[active[stride - 1 :: stride]][:: 2 // stride]
    count, spare = divmod(len(frames), WINDOW_FRAMES)
    start = rng.integers(spare + 1)
    return (
        frames[start : start + count * WINDOW_FRAMES].reshape(count, WINDOW_FRAMES, frames.shape[1]).astype(np.float16)
    )


def mixed_batches(
    shards: list[Shard], rng: np.random.Generator, share: float = 1.0
) -> Iterator[tuple[Floats, Integers]]:
    """One pass over the windows and their voices, a few thousand at a time, each time from many shards."""
    pieces = [(shard, start) for shard in shards for start in range(0, len(shard.voices), _PIECE_WINDOWS)]
    order = rng.permutation(len(pieces))[: max(1, round(share * len(pieces)))]
    for group in np.array_split(order, len(order) // _PIECES_AT_ONCE + 1):
        windows, voices = [], []
        for shard, start in sorted((pieces[index] for index in group), key=lambda piece: piece[0].path):
            stride = -(-len(shard.voices) // _PIECE_WINDOWS)
            rows = slice(start // _PIECE_WINDOWS, None, stride)
            windows.append(np.array(np.load(shard.path, mmap_mode="r")[rows]))
            voices.append(shard.voices[rows])
        shuffle = rng.permutation(sum(map(len, voices)))
        yield np.concatenate(windows)[shuffle], np.concatenate(voices)[shuffle]
