"""Training from end to end. Features live on disk, so memory does not grow with the hours of audio."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from pathlib import Path
from typing import Any

import numpy as np

from lcm_stream.base.arrays import Floats, Integers
from lcm_stream.base.work import Mapper, Progress, map_with_progress
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.models.ivector.extractor import Extractor
from lcm_stream.models.ivector.model import IvectorModel
from lcm_stream.models.ivector.ubm import Ubm
from lcm_stream.models.speech.learned import Perceptron
from lcm_stream.training import plda, refinement, total_variability, voice_space
from lcm_stream.training.corpus import Corpus, SoundFolders
from lcm_stream.training.detector import train_detector
from lcm_stream.training.presets import Preset
from lcm_stream.training.shards import SHARD_SPEAKERS, WINDOW_FRAMES, Shard, ShardJob, make_shard, mixed_batches
from lcm_stream.training.ubm import FRAMES_A_COMPONENT, train_ubm

_SHARDS_A_TASK = 4
_EM_TASKS = 10  # An iteration of EM sees at most this many tasks' shards, and the next one sees others.
_DETECTOR_SHARDS = 12  # Shuffled together.


@dataclass(frozen=True)
class Workbench:
    folder: Path  # For features. Every worker must see it.
    map: Mapper = map
    progress: Progress = lambda stage, share: None

    def run(self, stage: str, function: Callable[[Any], Any], items: list[Any]) -> Iterator[Any]:
        return map_with_progress(self.map, self.progress, stage, function, items)


class Trainer:
    """The result depends on the corpus and the seed, and not on how the work is spread."""

    def __init__(self, preset: Preset, bench: Workbench, seed: int) -> None:
        self._preset, self._bench, self._seed = preset, bench, seed
        self._shards: list[Shard] = []

    def train(
        self, corpus: Corpus, sounds: SoundFolders, detector: Perceptron | None, about: dict[str, Any]
    ) -> IvectorModel:
        """Train a PLP model. With no `detector`, one is trained."""
        self._make_shards(corpus, sounds)
        frames = self._sample_frames()
        ubm = train_ubm(
            frames, self._preset.components, self._rng(1), partial(self._bench.progress, "background model")
        )
        matrix = self._total_variability(ubm)
        extractor = self._fold_plda(linear_extractor(ubm, matrix), "PLDA")
        if self._preset.refinement_passes:
            extractor = self._fold_plda(self._refine(extractor, frames), "PLDA, refined")
        scenes = reduce(
            add, self._bench.run("voice space", partial(voice_space.scene_scatter, extractor), self._tasks())
        )
        detector = detector or train_detector(self._detector_batches(), self._seed)
        return IvectorModel(
            self._preset.features, ubm, matrix, extractor, voice_space.whitening(scenes), detector, about
        )

    def _rng(self, stage: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, stage, 1])

    def _tasks(self) -> list[list[Shard]]:
        return [self._shards[first : first + _SHARDS_A_TASK] for first in range(0, len(self._shards), _SHARDS_A_TASK)]

    def _make_shards(self, corpus: Corpus, sounds: SoundFolders) -> None:
        speakers = [[path.resolve() for path in paths] for paths in corpus.values()]
        speakers = [speakers[index] for index in self._rng(0).permutation(len(speakers))]
        jobs = [
            ShardJob(
                number, speakers[first : first + SHARD_SPEAKERS], self._preset, sounds, self._bench.folder, self._seed
            )
            for number, first in enumerate(range(0, len(speakers), SHARD_SPEAKERS))
        ]
        for shard in self._bench.run("features", make_shard, jobs):
            for complaint in shard.complaints:
                warn(complaint)
            if len(shard.voices):
                self._shards.append(shard)
        windows, needed = sum(len(shard.voices) for shard in self._shards), 4 * self._preset.rank
        if windows < needed:
            found = f"{windows} windows of 1.2 s with augmentation, and this preset needs {needed}"
            raise LcmStreamError(f"there is too little speech: {found}; try --preset small")

    def _sample_frames(self) -> Floats:
        wanted = self._preset.components * FRAMES_A_COMPONENT
        share = 4 * wanted / WINDOW_FRAMES / sum(len(shard.voices) for shard in self._shards)
        step = 4 if share < 1 else 1
        parts = [
            w[:, ::step].reshape(-1, w.shape[2]) for w, _ in mixed_batches(self._shards, self._rng(2), min(share, 1))
        ]
        return self._rng(3).permutation(np.concatenate(parts)).astype(np.float32)

    def _total_variability(self, ubm: Ubm) -> Floats:
        matrix: Floats = 0.02 * self._rng(4).standard_normal((ubm.means.size, self._preset.rank), np.float32)
        tasks, iterations = self._tasks(), self._preset.iterations
        for iteration in range(iterations):
            some = [tasks[(iteration * _EM_TASKS + index) % len(tasks)] for index in range(min(_EM_TASKS, len(tasks)))]
            stage = f"total variability, pass {iteration + 1} of {iterations}"
            sums = reduce(add, self._bench.run(stage, partial(total_variability.expect, ubm, matrix), some))
            matrix = total_variability.maximise(sums)
        return matrix

    def _fold_plda(self, extractor: Extractor, stage: str) -> Extractor:
        sums = reduce(add, self._bench.run(stage, partial(plda.scatter, extractor), self._tasks()))
        return plda.fold_plda(extractor, sums, self._preset.plda_rank)

    def _refine(self, start: Extractor, frames: Floats) -> Extractor:
        rng, passes = self._rng(5), self._preset.refinement_passes
        voices = np.zeros(
            (max(shard.voices.max() for shard in self._shards) + 1, start.projection.shape[1]), np.float32
        )
        for numbers, sums in self._bench.run("voices", partial(_voice_sums, start), self._shards):
            voices[numbers] = sums
        refiner = refinement.Refiner(start, voices, frames, self._preset.features.order, rng)

        def batches() -> Iterator[tuple[Floats, Integers]]:
            for _ in range(passes):
                for windows, labels in mixed_batches(self._shards, rng):
                    parts = max(1, round(len(labels) / refinement.BATCH))
                    yield from zip(np.array_split(windows, parts), np.array_split(labels, parts), strict=True)

        steps = passes * max(1, sum(len(shard.voices) for shard in self._shards) // refinement.BATCH)
        for step, _ in enumerate(refiner.train(batches(), steps), 1):
            self._bench.progress("refinement", min(step / steps, 0.999))
        self._bench.progress("refinement", 1)
        return refiner.extractor

    def _detector_batches(self) -> Iterator[Floats]:
        rng, count = self._rng(6), -(-len(self._shards) // _DETECTOR_SHARDS)
        groups = [
            group
            for _ in range(self._preset.detector_passes)
            for group in np.array_split(rng.permutation(len(self._shards)), count)
        ]
        for done, group in enumerate(groups, 1):
            yield rng.permutation(np.concatenate([self._shards[index].detector_examples() for index in group]))
            self._bench.progress("speech detector", done / len(groups))


def linear_extractor(ubm: Ubm, matrix: Floats) -> Extractor:
    """Gives T' S^-1 F. The fixed inverse precision is left for the PLDA's transform, which would undo it anyway."""
    blocks = matrix.reshape(*ubm.means.shape, -1) / np.sqrt(ubm.variances)[:, :, None]
    projection = np.concatenate([blocks, -ubm.means[:, None] @ blocks], axis=1)
    return Extractor(ubm.densities, projection.reshape(-1, matrix.shape[1]))


def _voice_sums(extractor: Extractor, shard: Shard) -> tuple[Integers, Floats]:
    numbers = np.unique(shard.voices)
    return numbers, (shard.voices == numbers[:, None]) @ plda.window_vectors(extractor, shard.windows())
