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
from lcm_stream.engine.stream.schedule import Schedule
from lcm_stream.models.bottleneck import filterbank, front_end
from lcm_stream.models.bottleneck.architecture import COMPONENTS, DIMENSIONS, FEATURES, LAYERS
from lcm_stream.models.bottleneck.network import Network


def _stages() -> dict[str, tuple[Any, str, float]]:
    """Return where each stage is entered, and about how many floating-point operations its definition takes a block."""
    network = sum(2 * 10 * layer.bands // layer.stride[1] * layer.taps * layer.outputs for layer in LAYERS)
    return {
        "spectra": (filterbank, "power_spectra", 20 * 2.5 * 512 * 9),
        "network": (Network, "run", network),
        "i-vector statistics": (front_end, "_statistics", 2 * COMPONENTS * FEATURES * (15 + 3 * DIMENSIONS)),
        "LCM, and who exists": (Schedule, "step", 0),
        "turns": (Schedule, "due", 0),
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
        diarizer, began = Diarizer(), time.perf_counter()
        diarizer.push(samples)
        elsewhere = time.perf_counter() - began - sum(map(sum, spent.values()))
    rows = [
        [
            name,
            f"{1e6 * sum(spent[name]) * BLOCK_SAMPLES / len(samples):.0f}",
            f"{work * len(samples) / BLOCK_SAMPLES / sum(spent[name]) / peak:.1%}" if work else "",
        ]
        for name, (_, _, work) in stages.items()
    ]
    rows.append(["the rest, without decoding", f"{1e6 * elsewhere * BLOCK_SAMPLES / len(samples):.0f}", ""])
    return table(["Stage", "µs a block", f"share of the {peak / 1e9:.0f} GFLOP/s of a large matrix product"], rows)
