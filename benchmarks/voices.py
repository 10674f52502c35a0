"""People to make meetings of, by their source."""

import csv
from functools import cache

import numpy as np

from benchmarks.data import DATA
from benchmarks.held_out import held_out_voices
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.engine.offline.verify import voice_statistics
from lcm_stream.files.audio.reading import read_mono
from lcm_stream.models.loading import load_model
from lcm_stream.training.scenes import unit_level

# The default model never heard any of them, but for `trained-stories`.
POOLS = ("an4", "commonvoice", "held-out", "stories", "trained-stories")
_COLLECTORS_WORDS = 6 * SAMPLE_RATE  # A story may begin with someone else's question.


@cache
def voices(pool: str) -> dict[str, Floats]:
    if pool == "held-out":
        return held_out_voices()
    if pool in ("an4", "commonvoice"):
        rows = [row for row in manifest_rows("voices") if (row["source"] == "AN4") == (pool == "an4")]
        return {row["speaker"]: unit_level(read_mono(DATA / "voices" / row["path"])) for row in rows}
    rows = [row for row in manifest_rows("monologues") if (row["use"] == "measure") == (pool == "stories")]
    return {
        row["speaker"]: unit_level(read_mono(DATA / "monologues" / row["path"])[_COLLECTORS_WORDS:]) for row in rows
    }


def choose(pool: str, count: int, alike: bool, rng: np.random.Generator) -> list[str]:
    """Return so many people. If `alike`, they are among those who sound most like the first."""
    names = list(voices(pool))
    order = rng.permutation(len(names))
    if alike:
        nearest = np.argsort(-_embeddings(pool) @ _embeddings(pool)[order[0]])
        order = rng.permutation(nearest[: count + count // 2 + 1])
    return [names[index] for index in order[:count]]


@cache
def _embeddings(pool: str) -> Floats:
    model = load_model()
    totals = np.array(
        [voice_statistics([each[: 20 * SAMPLE_RATE]], SAMPLE_RATE, model) for each in voices(pool).values()]
    )
    return model.voice_spaces[0].unit_vectors(model.voice_spaces[0].take(totals))


def manifest_rows(folder: str) -> list[dict[str, str]]:
    with (DATA / folder / "manifest.tsv").open() as manifest:
        return list(csv.DictReader(manifest, delimiter="\t"))
