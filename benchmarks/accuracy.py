"""Accuracy beside diart's, for docs/accuracy.md. It needs the neural model."""

import tempfile
from collections import Counter
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import calibration, oracles
from benchmarks.data import ROOT, SHARED, Meeting, meetings
from benchmarks.heard import HeardModel
from benchmarks.held_out import write_meetings
from benchmarks.report import publish, table
from lcm_stream import Event, Final, Settings, Timeline, Turn
from lcm_stream.files.labels.readers import read_labels
from lcm_stream.scoring.der import Errors
from lcm_stream.settings import LCM_METHODS

MODELS = {"default": "i-vector", "neural": "neural"}
SETS = ("real", "simulated")
TIERS = {"provisional": "provisional, 1 s", "final": "final, 5 s", "revised": "revised, at the end"}
OTHER_LATENCIES = ((0.5, 3.0), (2.0, 10.0))
CAUSES = (
    "overlap missed",
    "speech missed",
    "false alarm",
    "speaker missed",
    "speaker split",
    "boundary",
    "other confusion",
)

System = Callable[[Meeting], list[Turn]]


@cache
def events(model: str, meeting: Meeting, latencies: tuple[float, float] = (1.0, 5.0)) -> list[Event]:
    return HeardModel(model, meeting).events(Settings(latency=latencies[0], final_latency=latencies[1]))


def ours(model: str, tier: str, latencies: tuple[float, float] = (1.0, 5.0)) -> System:
    return lambda meeting: Timeline(events(model, meeting, latencies)).turns(tier)


def diart(latency: int) -> System:
    folder = SHARED / "baselines" / f"diart-{latency}s"
    return lambda meeting: read_labels(folder / meeting.path.parent.name / f"{meeting.name}.rttm").turns


def rates(system: System, kind: str | Path) -> dict[str, float]:
    return sum((meeting.errors(system(meeting)) for meeting in meetings(kind)), Errors()).percent()


def cells(system: System, kind: str | Path) -> list[str]:
    right = sum(len({turn.speaker for turn in system(meeting)}) == meeting.speakers for meeting in meetings(kind))
    parts = "**{der:.1f}** = {miss:.1f} + {false_alarm:.1f} + {confusion:.1f}".format(**rates(system, kind))
    return [parts, f"{right} of {len(meetings(kind))}"]


def headline(held_out: Path) -> str:
    rows = [
        ["diart", f"{latency} s", *(c for kind in SETS for c in cells(diart(latency), kind)), ""] for latency in (1, 5)
    ]
    for model, title in MODELS.items():
        for tier, when in TIERS.items():
            system = ours(model, tier)
            rows.append(
                [
                    title,
                    when,
                    *(c for kind in SETS for c in cells(system, kind)),
                    f"{rates(system, held_out)['der']:.1f}",
                ]
            )
    return table(["System", "Labels", "real", "count right", "simulated", "count right", "held-out"], rows)


def breakdown() -> str:
    columns = []
    for model in MODELS:
        for kind in SETS:
            system = ours(model, "final")
            seconds = sum((oracles.causes(meeting, system(meeting)) for meeting in meetings(kind)), Counter[str]())
            speech = sum(meeting.errors([]).speech for meeting in meetings(kind))
            told = [
                rates(partial(oracle, model), kind)["der"]
                for oracle in (oracles.told_the_speech, oracles.told_the_speakers)
            ]
            columns.append([*(100 * seconds[cause] / speech for cause in CAUSES), *told])
    header = ["Cause", *(f"{title}, {kind}" for title in MODELS.values() for kind in SETS)]
    return table(header, zip([*CAUSES, "DER if told the speech", "DER if told the speakers"], *columns, strict=True))


def confidence() -> str:
    rows = []
    for model, title in MODELS.items():
        for kind in SETS:
            pieces = (
                (m, [t for e in events(model, m) if isinstance(e, Final) for t in e.turns]) for m in meetings(kind)
            )
            found = np.concatenate([calibration.outcomes(meeting, turns) for meeting, turns in pieces])
            bands = [
                f"{claimed:.2f} / {right:.2f}" if share > 0.003 else ""
                for share, claimed, right in calibration.reliability(found)
            ]
            rows.append([f"{title}, {kind}", *bands, f"{calibration.calibration_error(found):.3f}"])
    return table(["Claimed / right", *(f"from {low:g}" for low in calibration.BANDS[:-1]), "mean gap"], rows)


def methods() -> str:
    rows = []
    for method in LCM_METHODS:
        runs = {
            m: Timeline(HeardModel("default", m).events(Settings(method=method))) for k in SETS for m in meetings(k)
        }
        tiers = [lambda meeting, tier=tier, runs=runs: runs[meeting].turns(tier) for tier in ("provisional", "final")]
        rows.append([method, *(rates(system, kind)["der"] for kind in SETS for system in tiers)])
    return table(["I-vector", *(f"{kind}, {tier}" for kind in SETS for tier in ("provisional", "final"))], rows)


def plot(path: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, kind in zip(figure.subplots(1, 2, sharey=True), SETS, strict=True):
        axes.plot([1, 5], [rates(diart(latency), kind)["der"] for latency in (1, 5)], "s-", color="grey", label="diart")
        for model, title in MODELS.items():
            points = sorted(
                (latency, rates(ours(model, tier, pair), kind)["der"])
                for pair in ((1.0, 5.0), *OTHER_LATENCIES)
                for latency, tier in zip(pair, TIERS, strict=False)
            )
            axes.plot(*zip(*points, strict=True), "o-", label=title)
        axes.set(title=kind, xlabel="latency in seconds", xscale="log", ylabel="DER in percent" * (kind == "real"))
        axes.set_xticks([0.5, 1, 2, 3, 5, 10], ["0.5", "1", "2", "3", "5", "10"])
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    axes.set_ylim(bottom=0)
    axes.legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_meetings(Path(folder))
        publish("accuracy.md", "headline", headline(Path(folder)))
    publish("accuracy.md", "causes", breakdown())
    publish("accuracy.md", "confidence", confidence())
    publish("accuracy.md", "methods", methods())
    plot(ROOT / "docs" / "latency.png")


if __name__ == "__main__":
    main()
