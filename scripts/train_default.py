"""Trains the default model: python scripts/train_default.py DATA WORK STEPS [START]

DATA is the folder with train/, monologues/, rooms/, noise/ and music/. WORK keeps what the teachers say, and gets the
result as default.npz, to copy to lcm_stream/models/data/. START is a model to go on from.
Afterwards run scripts/make_cohorts.py and benchmarks.tuning. Users' voices and checkpoints are tied to the model
that is shipped, so a release with another one must keep this one too.
"""

import csv
import sys
from pathlib import Path

from lcm_stream.base.atomic import write_file
from lcm_stream.clients.cli.progress import progress_bars
from lcm_stream.clients.parallel.workers import open_workers
from lcm_stream.models.bottleneck.model import BottleneckModel
from lcm_stream.models.loading import load_model
from lcm_stream.training.corpus import SoundFolders, read_corpus, split_corpus
from lcm_stream.training.distillation.pipeline import distil
from lcm_stream.training.pipeline import Workbench

HELD_OUT_SOUNDS = ("arroyo-*", "college-house-office.*", "train.*", "running_tap.*", "vibe-ace.*")
ABOUT = {
    "credit": "LibriSpeech, Multi-CAST and speechocean762 (CC BY 4.0), Mozilla Common Voice (CC0); see CREDITS.md",
    "teachers": "CAM++ by 3D-Speaker (Apache-2.0), and pyannote segmentation-3.0 by CNRS (MIT)",
    "held_out_sounds": HELD_OUT_SOUNDS,
}


def main(data: Path, work: Path, steps: int, start_file: str | None = None) -> None:
    corpus, held_out = split_corpus(read_corpus(data / "train" / "manifest.tsv"), 48, seed=0)
    with (data / "monologues" / "manifest.tsv").open() as manifest:
        stories = [row for row in csv.DictReader(manifest, delimiter="\t") if row["use"] == "train"]
    corpus = dict(sorted((corpus | {row["speaker"]: [data / "monologues" / row["path"]] for row in stories}).items()))
    sounds = SoundFolders(data / "rooms", data / "noise", data / "music", HELD_OUT_SOUNDS)
    start = load_model(start_file) if start_file else None
    assert start is None or isinstance(start, BottleneckModel)
    # A run that goes on from another must not see the same examples again.
    about = ABOUT | {"seed": start.about["steps"] if start else 0, "held_out": held_out}
    with open_workers(None, None, len(corpus)) as mapper, progress_bars() as progress:
        content = distil(corpus, sounds, Workbench(work, mapper, progress), steps, about, start)
    write_file(work / "default.npz", content)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]), *sys.argv[4:])
