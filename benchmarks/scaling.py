"""How the time of `diarize`, `attach` and `score` grows with their input: python -m benchmarks.scaling"""

import contextlib
import io
import json
import random
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.data import meetings
from benchmarks.report import machine, publish, table
from lcm_stream import Turn
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.clients.cli.main import build_app
from lcm_stream.files.labels.rttm import format_rttm
from lcm_stream.files.labels.writers import srt_file

USUAL_TURNS = 2_000  # Of 2.5 s each, with their pauses.
_REPEATS = 3

Arguments = list[str | Path]


def conversation(count: int, people: int, seed: int) -> list[Turn]:
    chance = random.Random(seed)
    starts = (2.5 * index + chance.uniform(0, 0.8) for index in range(count))
    return [Turn(start, start + chance.uniform(1, 2.6), f"S{chance.randrange(people)}") for start in starts]


def labels(path: Path, count: int, people: int, seed: int) -> Path:
    path.write_text(format_rttm(conversation(count, people, seed), "talk"))
    return path


def attach_words(folder: Path, count: int) -> Arguments:
    words = [{"word": " word", "start": index * 0.4, "end": index * 0.4 + 0.3} for index in range(count * 25 // 4)]
    groups = [words[first : first + 12] for first in range(0, len(words), 12)]
    segments = [{"start": g[0]["start"], "end": g[-1]["end"], "text": " word" * len(g), "words": g} for g in groups]
    (folder / "talk.json").write_text(json.dumps({"segments": segments}))
    return ["attach", folder / "talk.json", labels(folder / "talk.rttm", count, 4, 0)]


def attach_subtitles(folder: Path, count: int) -> Arguments:
    cues = [(turn.start, turn.end, "Some words\non two lines") for turn in conversation(count, 1, 1)]
    (folder / "talk.srt").write_text(srt_file(cues))
    return ["attach", folder / "talk.srt", labels(folder / "talk.rttm", count, 4, 0)]


def score_meeting(folder: Path, count: int) -> Arguments:
    return ["score", labels(folder / "a.rttm", count, 4, 0), labels(folder / "b.rttm", count, 5, 1), "--collar", "0.25"]


def score_many_labels(folder: Path, count: int) -> Arguments:
    return ["score", labels(folder / "a.rttm", count, 4, 0), labels(folder / "b.rttm", count, 10**9, 1)]


def diarize_meeting(folder: Path, count: int) -> Arguments:
    """A meeting of twelve comes round again and again, for six minutes or for an hour."""
    samples = next(meeting for meeting in meetings("tables") if meeting.name == "call12").samples()
    soundfile.write(folder / "talk.wav", np.resize(samples, 360 * SAMPLE_RATE * count // USUAL_TURNS), SAMPLE_RATE)
    return ["diarize", folder / "talk.wav"]


CASES: dict[str, Callable[[Path, int], Arguments]] = {
    "`diarize`, twelve people": diarize_meeting,
    "`attach`, JSON with six words a turn": attach_words,
    "`attach`, SRT": attach_subtitles,
    "`score`, four people, with a collar": score_meeting,
    "`score`, a new label for every turn of the output": score_many_labels,
}


def cpu_seconds(arguments: Arguments) -> float:
    """One run of the command, in this process so that start-up does not hide the growth."""
    app = build_app(str(arguments[0]))
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())):
        began = time.process_time()
        app(list(map(str, arguments)), standalone_mode=False)
        return time.process_time() - began


def main() -> None:
    rows = []
    for name, prepare in CASES.items():
        with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
            commands = prepare(Path(small), USUAL_TURNS), prepare(Path(large), 10 * USUAL_TURNS)
            runs = [[cpu_seconds(command) for command in commands] for _ in range(_REPEATS)]
        usual, tenfold = map(min, zip(*runs, strict=True))
        rows.append([name, round(1000 * usual), round(1000 * tenfold), tenfold / usual])
    header = ["Command", "ms", "ms for ten times the input", "times as long"]
    publish("performance.md", "scaling", f"{table(header, rows)}\n\nOn {machine()}.")


if __name__ == "__main__":
    main()
