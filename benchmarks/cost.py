"""CPU, memory, start-up and block times of each model and of diart, in one run, for docs/performance.md.

It needs the neural model. The first run installs diart, which is several GB.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

from benchmarks.data import meetings
from benchmarks.diart_setup import OFFLINE, prepare_diart
from benchmarks.report import machine, publish, table
from benchmarks.stages import stage_table

RUNNERS = Path(__file__).with_name("runners")
RECORDING = "ami_ES2002a_0120"
RUNS = [(model, mode) for model in ("default", "neural") for mode in ("live", "replay", "diarize")]
RUNS.append(("plp", "replay"))
ROUNDS = 3  # The systems take turns, so that a busy minute on a shared machine does not decide a ratio.


def measure(*command: str | Path) -> dict[str, Any]:
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | OFFLINE) as process:
        lines = process.stdout or iter(())
        start_up = next((time.perf_counter() - began for line in lines if line == "ready\n"), None)
        output = list(lines)
    if process.returncode or start_up is None:
        raise SystemExit(f"{command[1]} failed")
    return json.loads(output[-1]) | {"start_up": start_up}


def typical(rounds: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the round with the median CPU time."""
    return sorted(rounds, key=lambda result: result["cpu"])[len(rounds) // 2]


def blas() -> str:
    """Return the name of NumPy's BLAS and of the kernels that it chose, on which the default model's cost depends."""
    library = next(library for library in threadpool_info() if library["user_api"] == "blas")
    return f"{library['internal_api']} ({library.get('architecture', 'its own kernels')})"


def main() -> None:
    python, networks = prepare_diart()
    meeting = next(meeting for meeting in meetings("real") if meeting.name == RECORDING)
    own = (sys.executable, RUNNERS / "own_runner.py")
    commands: dict[str, tuple[str | Path, ...]] = {
        "diart": (python, "-W", "ignore", RUNNERS / "diart_runner.py", networks)
    }
    commands |= {f"{model}, `{mode}`": (*own, mode, model) for model, mode in RUNS}
    rounds = [{name: measure(*command, meeting.path) for name, command in commands.items()} for _ in range(ROUNDS)]
    results = {name: typical([each[name] for each in rounds]) for name in commands}
    ratios = {name: [each["diart"]["cpu"] / each[name]["cpu"] for each in rounds] for name in commands}
    rows = [
        [
            name,
            f"{result['cpu']:.2g}",
            f"{results['diart']['cpu'] / result['cpu']:.3g}",
            f"{min(ratios[name]):.3g} to {max(ratios[name]):.3g}" * (name != "diart"),
            f"{1 / result['cpu']:.0f}",
            f"{result['megabytes']:.0f}",
            f"{result['start_up']:.2f}",
            *(1000 * np.percentile(result["blocks"], [50, 99]) if result["blocks"] else ("", "")),
        ]
        for name, result in results.items()
    ]
    header = [
        "System",
        "CPU s a second",
        "times less than diart",
        "in single rounds",
        "times real time",
        "peak MB",
        "start-up s",
        "median ms a block",
        "99th percentile",
    ]
    publish("performance.md", "cost", f"{table(header, rows)}\n\nOn {machine()}, with {blas()}.")
    publish("performance.md", "stages", stage_table(meeting.samples()))


if __name__ == "__main__":
    main()
