"""The paper's comparisons, repeated on our data, for docs/comparisons.md."""

import time
import tracemalloc
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from benchmarks.data import Meeting, meetings
from benchmarks.held_out import converse, held_out_voices, sounds
from benchmarks.report import machine, publish, table
from lcm_stream import Settings
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.engine.offline.diarize import OfflineSystem
from lcm_stream.engine.offline.recording import Recording
from lcm_stream.engine.offline.verify import best_match, voice_statistics
from lcm_stream.models.loading import load_model
from lcm_stream.scoring.der import Errors
from lcm_stream.scoring.detection import detection_errors
from lcm_stream.training.scenes import Scene

PAGE, SETS = "comparisons.md", ("simulated", "real")
NONE = {"data_window": 0, "score_window": 0}
DATA = {"data_window": 1.25, "score_window": 0}
BOTH = {"data_window": 1.25, "score_window": 0.5}
STARTS = ("random", "hard", "soft")
ENROLMENT = 15 * SAMPLE_RATE

# The paper's DERs: means over RT09, or over its three lopsided conversations.
PAPER_METHODS = {"bic": 39.97, "vb": 31.26, "plda": 22.98, "svm": 22.06, "hybrid": 17.81}
PAPER_WINDOWS = {"plda": (33.39, 27.22, 22.98), "svm": (26.90, 23.10, 22.06)}
PAPER_HMM = (28.43, 22.98)
PAPER_STARTS = {"vb": (33.73, 8.03, 4.73), "plda": (41.80, 8.53, 3.67)}
PAPER_EERS = (16.94, 9.64, 8.71)


@cache
def heard(meeting: Meeting, method: str) -> Recording:
    return OfflineSystem(Settings(method=method), "plp").hear([meeting.samples()], SAMPLE_RATE)


def errors(meeting: Meeting, method: str, init: str = "soft", counted: bool = True, **choices: Any) -> Errors:
    settings = Settings(method=method, speakers=meeting.speakers if counted else None, **choices)
    system, recording = (
        OfflineSystem(settings, "plp", init=init),
        heard(meeting, method if method in ("vb", "bic") else "plda"),
    )
    # What was heard does not depend on these settings, so it is shared between runs.
    (signal,) = recording.signals
    signal.context.estimation = replace(system.tuning.estimation, mean_turn=signal.context.estimation.mean_turn)
    signal.rows.tuning = system.tuning
    return meeting.errors(system.label(recording).turns)


def der(kind: str, method: str, **options: Any) -> float:
    return sum((errors(meeting, method, **options) for meeting in meetings(kind)), Errors()).percent()["der"]


def gains(values: Any) -> list[str]:
    """Each, with its relative gain over the first."""
    first, *rest = values
    return [f"{first:.1f}", *(f"{value:.1f} ({1 - value / first:+.0%})" for value in rest)]


def methods() -> str:
    order = ("vb", "bic", "plda", "svm", "hybrid")
    rows = [["paper, RT09, random start", *gains(PAPER_METHODS[method] for method in order)]]
    for title, options in (
        ("soft start", {}),
        ("random start", {"init": "random"}),
        ("count not given", {"counted": False}),
    ):
        rows += [[f"{kind}, {title}", *gains(der(kind, method, **options) for method in order)] for kind in SETS]
    return table(["DER (gain over VB)", *order], rows)


def windows() -> str:
    rows = []
    for method in ("plda", "svm", "vb"):
        rows += [[method, "paper", *gains(PAPER_WINDOWS[method])]] if method in PAPER_WINDOWS else []
        for smoothing, title in (({}, ""), ({"mean_turn": 0}, ", no HMM")):
            rows += [
                [method, kind + title, *gains(der(kind, method, **w, **smoothing) for w in (NONE, DATA, BOTH))]
                for kind in SETS
            ]
    return table(["Method", "Data", "no window", "data", "data and score"], rows)


def smoothing() -> str:
    rows = [[kind, *gains(der(kind, "plda", **BOTH, mean_turn=turn) for turn in (0, None))] for kind in SETS]
    return table(["PLDA, both windows", "no HMM", "HMM"], [["paper", *gains(PAPER_HMM)], *rows])


def starts() -> str:
    lopsided = next(meeting for meeting in meetings("simulated") if meeting.name == "lopsided2")
    rows = []
    for method, paper in PAPER_STARTS.items():
        rows.append([method, "paper", *gains(paper)])
        rows.append([method, lopsided.name, *gains(errors(lopsided, method, init).percent()["der"] for init in STARTS)])
    return table(["Method", "Data", *STARTS], rows)


def verification() -> str:
    model, rng, voices = load_model("plp"), np.random.default_rng(2), held_out_voices()
    enrolled = {}
    for name, samples in voices.items():
        scene = Scene(sounds(), rng)
        enrolled[name] = voice_statistics([scene.record(scene.place(samples[:ENROLMENT]))], SAMPLE_RATE, model)[None]
    pairs = [rng.choice(list(voices), 2, replace=False) for _ in range(80)]
    calls = [converse({name: voices[name][ENROLMENT:] for name in pair}, 40, rng)[0] for pair in pairs]
    truths, results = [name in pair for pair in pairs for name in enrolled], []
    for settings in (Settings(speakers=1), Settings(speakers=2, method="vb"), Settings(speakers=2, method="hybrid")):
        system = OfflineSystem(settings, model)
        found = [system.run([call], SAMPLE_RATE).speakers for call in calls]
        results.append(
            detection_errors(
                [best_match(take, model.voice_spaces[0], call)[1] for call in found for take in enrolled.values()],
                truths,
            )
        )
    rows = [
        ["paper, SRE08: EER", *gains(PAPER_EERS)],
        [
            f"ours, {sum(truths)} target and {len(truths) - sum(truths)} other trials: EER",
            *gains(r["eer"] for r in results),
        ],
        ["ours: minDCF", *(f"{result['min_dcf']:.3f}" for result in results)],
    ]
    return table(["", "no diarization", "VB", "hybrid"], rows)


def growth() -> str:
    samples, rows = next(meeting for meeting in meetings("simulated") if meeting.name == "panel7").samples(), []

    def run(method: str, minutes: int) -> tuple[float, float]:
        system = OfflineSystem(Settings(method=method, speakers=7), "plp")
        chunks = (samples[second * SAMPLE_RATE % (470 * SAMPLE_RATE) :][:SAMPLE_RATE] for second in range(60 * minutes))
        began = time.process_time()
        recording = system.hear(chunks, SAMPLE_RATE)
        between = time.process_time()
        system.label(recording)
        return time.process_time() - began, time.process_time() - between

    for method in ("hybrid", "vb", "bic"):
        short, long = run(method, 15), run(method, 60)
        tracemalloc.start()
        run(method, 60)
        rows.append(
            [method, long[0], long[0] / short[0], long[1] / short[1], f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}"]
        )
        tracemalloc.stop()
    header = [
        "Method",
        "CPU s for an hour",
        "times that for 15 minutes",
        "the same for clustering and the loop",
        "peak MB allocated",
    ]
    return f"{table(header, rows)}\n\nOn {machine()}."


def main() -> None:
    for section in (methods, windows, smoothing, starts, verification, growth):
        publish(PAGE, section.__name__, section())


if __name__ == "__main__":
    main()
