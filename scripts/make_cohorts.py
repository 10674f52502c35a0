"""Makes each model's cohort of strangers, and its threshold for naming: python scripts/make_cohorts.py DATA

The cohort is training speakers, each in a scene. The threshold is set on the speakers that training left out, with the
enrolment and the stranger in one scene, which is when they are most alike. It needs the neural model.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.atomic import write_file
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.engine.offline.verify import voice_statistics
from lcm_stream.files.audio.reading import read_mono
from lcm_stream.models.archive import archive_bytes
from lcm_stream.models.interface.voice_space import nearest_likeness
from lcm_stream.models.loading import load_model
from lcm_stream.models.shipped import COHORTS, COHORTS_VERSION
from lcm_stream.training.corpus import SoundFolders, read_corpus, split_corpus
from lcm_stream.training.scenes import Scene, unit_level

COHORT_SIZE, COHORT_SECONDS, TRIAL_SECONDS = 200, 6, 15
# The share of those pairs that the threshold lets through. CAM++ hears a shared noisy scene as likeness, which makes
# them a far harder test for it than meetings are.
FALSE_NAMES = {"default": 0.006, "neural": 0.06, "plp": 0.0075}
_LONG_ENOUGH = 20_000  # Bytes of Opus.


def main(data: Path) -> None:
    everyone = read_corpus(data / "train" / "manifest.tsv")
    corpus, held_out = split_corpus(everyone, 48, seed=0)
    longest = {name: max(paths, key=lambda path: path.stat().st_size) for name, paths in everyone.items()}
    sounds, rng = SoundFolders(data / "rooms", data / "noise").load(), np.random.default_rng(0)

    def recorded(name: str, seconds: float, scene: Scene) -> Floats:
        return scene.record(scene.place(unit_level(read_mono(longest[name], seconds))))

    chosen = rng.choice([name for name in corpus if longest[name].stat().st_size > _LONG_ENOUGH], COHORT_SIZE, False)
    strangers = [recorded(name, COHORT_SECONDS, Scene(sounds, rng)) for name in chosen]
    groups = np.array_split(held_out, 2)
    trials = [
        [recorded(name, TRIAL_SECONDS, scene) for name in group]
        for group in groups
        if (scene := Scene(sounds, rng, True))
    ]

    spaces, cohorts = {}, {}
    for kind, share in FALSE_NAMES.items():
        model = load_model(kind)
        space = model.voice_spaces[0]
        cohort_takes, *trial_takes = (
            space.take(np.array([voice_statistics([samples], SAMPLE_RATE, model) for samples in clips]))
            for clips in (strangers, *trials)
        )
        cohort = space.unit_vectors(cohort_takes[cohort_takes[:, -1] > 2])
        usual = float(nearest_likeness(space.unit_vectors(np.concatenate(trial_takes)) @ cohort.T).mean())
        space = replace(space, cohort=cohort, usual_likeness=usual)
        scores = np.concatenate(
            [space.similarity(takes, takes)[np.triu_indices(len(takes), 1)] for takes in trial_takes]
        )
        threshold = float(np.quantile(scores, 1 - share))
        spaces[space.fingerprint] = {"usual_likeness": round(usual, 3), "threshold": round(threshold, 3)}
        cohorts[space.fingerprint] = cohort.astype(np.float16)
        print(space.fingerprint, spaces[space.fingerprint], flush=True)
    write_file(COHORTS, archive_bytes({"version": COHORTS_VERSION, "spaces": spaces}, cohorts))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
