"""Finds how a telephone's band moves each model's embeddings: python scripts/make_band_shifts.py DATA

It moves every voice much the same way, so counting leaves that one direction out. It needs the neural model.
"""

import sys
from pathlib import Path

import numpy as np
from scipy import signal

from lcm_stream.base.arrays import Floats
from lcm_stream.base.atomic import write_file
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.engine.offline.verify import voice_statistics
from lcm_stream.files.audio.reading import read_mono
from lcm_stream.models.archive import archive_bytes
from lcm_stream.models.interface.model import Model
from lcm_stream.models.loading import load_model
from lcm_stream.models.shipped import BAND_SHIFTS, BAND_SHIFTS_VERSION
from lcm_stream.training.corpus import read_corpus, split_corpus
from lcm_stream.training.noises import hiss
from lcm_stream.training.scenes import unit_level

VOICES, SECONDS = 100, 8
_LONG_ENOUGH = 20_000  # Bytes of Opus.


def wide_and_narrow(samples: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    band = signal.butter(8, (rng.uniform(100, 400), 3400), "bandpass", fs=SAMPLE_RATE, output="sos")
    floor = unit_level(hiss(len(samples), rng)) * 10 ** (-rng.uniform(25, 50) / 20)
    return 0.05 * (unit_level(samples) + floor), 0.05 * (unit_level(signal.sosfilt(band, samples)) + floor)


def mean_row(samples: Floats, model: Model) -> Floats:
    statistics = voice_statistics([samples.astype(np.float32)], SAMPLE_RATE, model)
    return statistics / max(statistics[-1], 1)


def main(data: Path) -> None:
    corpus, _ = split_corpus(read_corpus(data / "train" / "manifest.tsv"), 48, seed=0)
    rng = np.random.default_rng(0)
    paths = [path for own in corpus.values() for path in own if path.stat().st_size > _LONG_ENOUGH]
    pairs = [wide_and_narrow(read_mono(paths[n], SECONDS), rng) for n in rng.choice(len(paths), VOICES, False)]
    shifts = {
        model.fingerprint: np.mean([mean_row(narrow, model) - mean_row(wide, model) for wide, narrow in pairs], axis=0)
        for model in map(load_model, ("default", "neural", "plp"))
    }
    write_file(BAND_SHIFTS, archive_bytes({"version": BAND_SHIFTS_VERSION}, shifts))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
