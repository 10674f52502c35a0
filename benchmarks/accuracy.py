"""Accuracy beside diart's, for docs/accuracy.md. It needs the neural model, and ffmpeg for the cases."""

import sys
from collections import Counter
from collections.abc import Callable
from functools import cache

import numpy as np

from benchmarks import cases
from benchmarks.causes import CAUSES, causes
from benchmarks.data import SHARED, Meeting
from benchmarks.heard import HeardModel
from benchmarks.report import publish, table
from benchmarks.sources import CONVERSATIONS, conversations, recordings
from benchmarks.tuning import recordings_for
from benchmarks.voices import POOLS
from lcm_stream import Event, Final, Settings, Timeline, Turn, diarize
from lcm_stream.base.clock import to_segments
from lcm_stream.files.labels.readers import read_labels
from lcm_stream.scoring import confidence as reliability
from lcm_stream.scoring.detection import detection_errors
from lcm_stream.settings import LCM_METHODS
from lcm_stream.tuning.pairs import Pairs, draw_pairs
from lcm_stream.tuning.references import Reference
from lcm_stream.tuning.trials import Score, score

MODELS = ("default", "neural", "plp")
TIERS = {"provisional": "provisional, 1 s", "final": "final, 5 s", "revised": "revised", "diarize": "`diarize`"}
SIZES = {"1": (1, 1), "2 or 3": (2, 3), "4 to 6": (4, 6), "8 to 16": (8, 16)}
PAIR_SECONDS = (1.5, 4, 10)

System = Callable[[Meeting], list[Turn]]


@cache
def events(model: str, meeting: Meeting, settings: Settings | None = None) -> list[Event]:
    return HeardModel(model, meeting).events(settings)


@cache
def diarized(model: str, meeting: Meeting) -> list[Turn]:
    return HeardModel(model, meeting).diarized()


def ours(model: str, tier: str, settings: Settings | None = None) -> System:
    if tier == "diarize":
        return lambda meeting: diarized(model, meeting)
    return lambda meeting: Timeline(events(model, meeting, settings)).turns(tier)


def diart(latency: int) -> System:
    folder = SHARED / "baselines" / f"diart-{latency}s"
    return lambda meeting: read_labels(next(folder.glob(f"*/{meeting.name}.rttm"))).turns


def total(system: System, meetings: list[Meeting]) -> Score:
    return sum((score(Reference(m.path, m.turns, m.uem), system(m)) for m in meetings), Score())


def der(system: System, meetings: list[Meeting]) -> float:
    return total(system, meetings).errors.percent()["der"]


def systems() -> list[tuple[str, str, System]]:
    theirs = [("diart", f"{latency} s", diart(latency)) for latency in (1, 5)]
    shown = [(model, tier) for model in MODELS for tier in TIERS if model != "plp" or tier in ("final", "diarize")]
    return theirs + [(model, TIERS[tier], ours(model, tier)) for model, tier in shown]


def headline() -> str:
    rows = []
    for name, when, system in systems():
        both = total(system, conversations())
        parts = "**{der:.1f}** = {miss:.1f} + {false_alarm:.1f} + {confusion:.1f}".format(**both.errors.percent())
        each = (der(system, recordings(kind)) for kind in CONVERSATIONS)
        rows.append([name, when, parts, *each, both.false_speakers, both.missed_speakers])
    return table(["System", "Labels", "Both", *(f"`{kind}`" for kind in CONVERSATIONS), "False", "Missed"], rows)


def counted(found: Score) -> str:
    return f"{found.errors.percent()['der']:.1f}, +{found.false_speakers} -{found.missed_speakers}"


def meetings_of_many() -> str:
    rows = []
    for name, when, system in systems():
        kinds = ("tables", "simulated", "changing", "hours")[: {"diart": 2, "plp": 3}.get(name, 4)]
        cells = [counted(total(system, recordings(kind))) for kind in kinds]
        rows.append([name, when, *cells, *[""] * (4 - len(cells))])
    return table(["System", "Labels", "`tables`", "`simulated`", "`changing`", "`hours`"], rows)


def sizes() -> str:
    """The pools' meetings whose voices the embedding never heard, by their number of people."""
    chosen, rows = [m for pool in POOLS[:-1] for m in recordings_for("neural", pool)], []
    for model in MODELS[:2]:
        for tier in ("final", "diarize"):
            groups = ([m for m in chosen if least <= m.speakers <= most] for least, most in SIZES.values())
            rows.append([model, TIERS[tier], *(counted(total(ours(model, tier), group)) for group in groups)])
    return table(["People", "Labels", *SIZES], rows)


def long_talks() -> str:
    rows = []
    for model in MODELS:
        for tier in ("final", "diarize"):
            found = total(system := ours(model, tier), recordings("interviews"))
            two = f"{found.right_counts} of {found.recordings}"
            rows.append([model, TIERS[tier], found.errors.percent()["der"], two, *_monologues(system)])
    sets = ["`interviews`", "with two labels", "`monologues`: stray %", "with one label"]
    return table(["System", "Labels", *sets], rows)


def count_given() -> str:
    def vb_told(meeting: Meeting) -> list[Turn]:
        return diarize(meeting.path, settings=Settings(speakers=meeting.speakers, method="vb"))

    def ours_told(meeting: Meeting) -> list[Turn]:
        return HeardModel("default", meeting).diarized(Settings(speakers=meeting.speakers))

    sets = {"conversations": conversations(), "`tables`": recordings("tables"), "`simulated`": recordings("simulated")}
    systems = {"default": ours_told, "`--method vb`": vb_told}
    rows = [[name, *(der(system, chosen) for chosen in sets.values())] for name, system in systems.items()]
    return table(["`diarize --speakers`", *sets], rows)


def _monologues(system: System) -> list[str]:
    spoken = []
    for meeting in recordings("monologues"):
        spoken.append(seconds := Counter[str]())
        for turn in system(meeting):
            seconds[turn.speaker] += turn.end - turn.start
    stray = 1 - sum(max(seconds.values()) for seconds in spoken) / sum(seconds.total() for seconds in spoken)
    return [f"{100 * stray:.1f}", f"{sum(len(seconds) == 1 for seconds in spoken)} of {len(spoken)}"]


def situations() -> str:
    models = MODELS[:2]
    rows = [
        [title, *(cases.right_counts(model, cases.case(script, prefixes)) for model in models)]
        for title, script, prefixes in cases.COUNTED
    ]
    rows.append(["the fewest found of sixteen people", *map(cases.fewest_of_sixteen, models)])
    titles = ("an absent person's name is given", "the speech of one who is present has her name")
    rows += map(list, zip(titles, *map(cases.strangers, models), strict=True))
    return table(["Situation", *models], rows)


def embeddings() -> str:
    rows = []
    for model in MODELS:
        found: dict[float, list[Pairs]] = {seconds: [] for seconds in PAIR_SECONDS}
        for meeting in conversations():
            heard = HeardModel(model, meeting)
            context = heard.heard.context(heard.tuning.estimation)
            truth = Reference(meeting.path, meeting.turns, None).activity(context.length)
            for seconds, parts in found.items():
                parts.append(draw_pairs(context, truth, heard.tuning.calibration, [seconds], to_segments(10)))
        joined = map(Pairs.joined, found.values())
        rows.append(
            [model, *(detection_errors(p.cosines.tolist(), (~p.is_two_people).tolist())["eer"] for p in joined)]
        )
    return table(["Speech in each stretch", *(f"{seconds:g} s" for seconds in PAIR_SECONDS)], rows)


def breakdown() -> str:
    speech, columns = sum(meeting.errors([]).speech for meeting in conversations()), []
    for model in MODELS:
        seconds = sum((causes(meeting, ours(model, "final")(meeting)) for meeting in conversations()), Counter[str]())
        columns.append([100 * seconds[cause] / speech for cause in CAUSES])
    return table(["Cause", *MODELS], zip(CAUSES, *columns, strict=True))


def confidence() -> str:
    rows = []
    for model in MODELS:
        pieces = (
            (m, [t for e in events(model, m, None) if isinstance(e, Final) for t in e.turns]) for m in conversations()
        )
        found = np.concatenate([reliability.outcomes(meeting.turns, turns, meeting.uem) for meeting, turns in pieces])
        bands = [
            f"{claim:.2f} / {right:.2f}" * bool(share > 0.003) for share, claim, right in reliability.reliability(found)
        ]
        rows.append([model, *bands, f"{reliability.calibration_error(found):.3f}"])
    return table(["Claimed / right", *(f"from {low:g}" for low in reliability.BANDS[:-1]), "mean gap"], rows)


def options() -> str:
    choices: dict[str, Settings | None] = {"none": None}
    choices |= {
        f"`--latency {a} --final-latency {b}`": Settings(latency=a, final_latency=b) for a, b in ((0.5, 3), (2, 10))
    }
    choices |= {f"`--method {method}`": Settings(method=method) for method in LCM_METHODS[1:]}
    rows = [
        [
            title,
            *(
                " / ".join(f"{der(ours(m, tier, s), conversations()):.1f}" for tier in list(TIERS)[:2])
                for m in MODELS[:2]
            ),
        ]
        for title, s in choices.items()
    ]
    return table(["Options", *MODELS[:2]], rows)


SECTIONS = (headline, meetings_of_many, sizes, long_talks, count_given, situations)
SECTIONS += (embeddings, breakdown, confidence, options)


def main() -> None:
    for section in SECTIONS:
        if section.__name__ in sys.argv or len(sys.argv) == 1:
            publish("accuracy.md", section.__name__, section())


if __name__ == "__main__":
    main()
