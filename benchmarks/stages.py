"""Each stage's time in a running stream, and how far it is from the machine's matrix-multiply rate."""

import time
import timeit
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.report import table
from lcm_stream import Diarizer
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_SAMPLES
from lcm_stream.engine.stream.labeller import Labeller
from lcm_stream.models.features.cepstra import Features
from lcm_stream.models.ivector import front_end
from lcm_stream.models.ivector.extractor import Extractor
from lcm_stream.models.ivector.model_file import read_model
from lcm_stream.models.shipped import PLP_MODEL
from lcm_stream.models.speech.learned import LearnedDetector


def _stages() -> dict[str, tuple[Any, str, float]]:
    """Where each stage is entered, and about how many floating-point operations a block needs of it."""
    model, rows, bins = read_model(PLP_MODEL), 25, 257
    shape, width = model.shape, model.width
    detector = 2 * rows * (bins * 18 + 2 * 64 * 64) + 20 * sum(weights.size for weights, _ in model.detector.layers)
    plp = 2 * rows * (bins * shape.bands + shape.order * (shape.bands + 2 * shape.order + 3 * 128))
    extractor = 3 * rows * model.extractor.alignment.size + 4 * model.extractor.projection.size
    return {
        "spectra": (front_end, "power_spectra", rows * 2.5 * 512 * 9),
        "speech detection": (LearnedDetector, "push", detector),
        "PLP": (Features, "statics", plp),
        "i-vector statistics": (Extractor, "statistics", extractor),
        "LCM, with four speakers": (Labeller, "step", 2 * width * (24 * (24 + 3 * 4) + 34 * 9 * 5)),
        "turns": (Labeller, "due", 0),
    }


def stage_table(samples: Floats) -> str:
    square = np.ones((1024, 1024), np.float32)
    peak = 2 * 1024**3 / min(timeit.repeat(lambda: square @ square, number=1, repeat=8))
    stages, spent = _stages(), defaultdict(list)

    def timed(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any) -> Any:
            began = time.perf_counter()
            result = function(*arguments)
            spent[name].append(time.perf_counter() - began)
            return result

        return wrapper

    with ExitStack() as stack:
        for name, (owner, attribute, _) in stages.items():
            stack.enter_context(patch.object(owner, attribute, timed(name, getattr(owner, attribute))))
        Diarizer().push(samples)
    rows = [
        [
            name,
            f"{1e6 * sum(spent[name]) * BLOCK_SAMPLES / len(samples):.0f}",
            f"{work / np.mean(spent[name]) / peak:.1%}" if work else "",
        ]
        for name, (_, _, work) in stages.items()
    ]
    return table(["Stage", "µs a block", f"share of the {peak / 1e9:.0f} GFLOP/s of a large matrix product"], rows)
