"""What an array gains over one of its microphones, for docs/arrays.md.

The first run computes the rooms' impulse responses, which takes two minutes more.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import soundfile

from benchmarks.data import meetings
from benchmarks.held_out import held_out_voices
from benchmarks.report import publish, table
from benchmarks.rooms import FREE_SEAT, LAPTOP, RING, STREWN, Scene, simulate
from lcm_stream import Diarizer, Settings, Timeline, Turn, diarize
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.scoring.der import Errors, diarization_errors

ROOMS = range(6)  # The constants were chosen in rooms 100 to 105, with the other half of the voices.
_NOISES = ("noise/wind.ogg", "music/sugar-plum-fairy.ogg", "noise/boat.ogg")

Recording = tuple[Floats, list[Turn]]


@dataclass(frozen=True)
class Result:
    """Of some recordings, labelled in one way."""

    errors: list[Errors]
    surpluses: list[int]  # Labels beyond the number of people.

    @property
    def confusion(self) -> float:
        total = sum(self.errors, Errors())
        return 100 * total.confusion / total.speech

    @property
    def counts(self) -> str:
        signs = np.sign(self.surpluses).tolist()
        return " / ".join(str(signs.count(sign)) for sign in (-1, 0, 1))


def judged(recordings: list[Recording], labels: Iterable[list[Turn]]) -> Result:
    pairs = [(truth, turns) for (_, truth), turns in zip(recordings, labels, strict=True)]
    surpluses = [len({t.speaker for t in turns}) - len({t.speaker for t in truth}) for truth, turns in pairs]
    return Result([diarization_errors(truth, turns) for truth, turns in pairs], surpluses)


def replayed(recordings: list[Recording], settings: Settings | None = None) -> list[Result]:
    """Return the results of a stream's first labels, and of its final ones."""
    timelines = []
    for samples, _ in recordings:
        diarizer = Diarizer(SAMPLE_RATE, settings)
        timelines.append(Timeline(diarizer.push(samples) + diarizer.flush()))
    return [judged(recordings, (timeline.turns(tier) for timeline in timelines)) for tier in ("provisional", "final")]


def all_tiers(name: str, recordings: list[Recording], settings: Settings | None = None) -> list[object]:
    first, final = replayed(recordings, settings)
    whole = judged(recordings, (diarize(samples, SAMPLE_RATE, settings) for samples, _ in recordings))
    return [name, first.confusion, final.confusion, whole.confusion, final.counts]


def recorded(scene: Scene, room: int, microphones: list[int], seed: int = 0) -> Recording:
    voices = dict(sorted(held_out_voices().items())[::2])
    return simulate(voices, scene, room, microphones, np.random.default_rng([room, seed]))


def changed(recordings: list[Recording], change: Callable[[Floats], Floats]) -> list[Recording]:
    return [(change(samples), turns) for samples, turns in recordings]


def with_faults(samples: Floats) -> Floats:
    """Return four channels with the third dead, and the fourth 20 dB too loud and clipped."""
    return np.clip(samples * np.array([1, 1, 0, 10], np.float32), -1, 1)


def headline(plain: list[Recording]) -> str:
    """`plain` has the laptop's channels, and then four of the ring's."""
    (meeting,) = meetings("stereo")
    real = [(soundfile.read(meeting.path, dtype="float32")[0], meeting.turns)]
    rows = [
        all_tiers("Simulated: one of the laptop's microphones", changed(plain, lambda samples: samples[:, 0])),
        all_tiers("Simulated: the laptop's two", changed(plain, lambda samples: samples[:, :2])),
        all_tiers("Simulated: one of the ring's", changed(plain, lambda samples: samples[:, 2])),
        all_tiers("Simulated: a ring of four", changed(plain, lambda samples: samples[:, 2:])),
        all_tiers("Real: `--layout mix`", real, Settings(layout="mix")),
        all_tiers("Real: no option", real),
    ]
    header = ["Heard by", "First labels", "Final labels", "`diarize`", "Too few / right / too many"]
    one, four = (replayed(changed(plain, lambda samples, c=c: samples[:, c]))[1] for c in (2, slice(2, None)))
    count = sum(b.confusion > a.confusion for a, b in zip(one.errors, four.errors, strict=True))
    worse = f"{count} of the {len(plain)} meetings"
    return f"{table(header, rows)}\n\nIn final labels, the ring of four is worse than one microphone in {worse}."


def situations(plain: list[Recording]) -> str:
    def row(name: str, recordings: list[Recording]) -> list[object]:
        one, array = replayed(changed(recordings, lambda samples: samples[:, 0]))[1], replayed(recordings)[1]
        return [name, one.confusion, array.confusion, one.counts, array.counts]

    def in_rooms(seed: int, scene: Scene, microphones: list[int] = LAPTOP) -> list[Recording]:
        return [recorded(scene, room, microphones, seed) for room in ROOMS]

    three, faulty = Scene(people=3), changed(plain[::2], lambda samples: with_faults(samples[:, 2:]))
    rows = [
        row("A ring of eight", in_rooms(2, Scene(), RING)),
        row("Four strewn over the table", in_rooms(3, Scene(), STREWN)),
        row("A ring of four, one dead and one 20 dB too loud and clipped", faulty),
        row("Laptop: one of three changes seats", in_rooms(4, replace(three, moves=((0, FREE_SEAT),)))),
        row("Laptop: two of three swap seats", in_rooms(5, replace(three, moves=((0, 1), (1, 0))))),
        row("Laptop: two of three sit in line", in_rooms(6, replace(three, in_line=True))),
        row("Laptop: noise or music starts", [recorded(Scene(noise=_NOISES[r % 3]), r, LAPTOP, 7) for r in ROOMS]),
    ]
    return table(["Simulated", "One microphone", "The array", "Counts with one", "With the array"], rows)


def main() -> None:
    plain = [recorded(Scene(), room, LAPTOP + RING[::2], seed) for room in ROOMS for seed in (0, 1)]
    publish("arrays.md", "headline", headline(plain))
    publish("arrays.md", "situations", situations(plain))


if __name__ == "__main__":
    main()
