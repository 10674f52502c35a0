"""Situations that users of diarizers report, made by the scripts in the data's cases/ folder."""

import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from benchmarks.data import DATA, SHARED, Meeting
from benchmarks.heard import HeardModel
from lcm_stream import Timeline, Turn
from lcm_stream.base.cache import cache_folder
from lcm_stream.engine.voices.folder import store_voice

# A title, the script, and the beginnings of the names of the recordings in which something changes.
COUNTED = (
    ("noise or music under a talk", "sound_under_speech", ("jazz", "orchestra", "celesta", "train", "tap", "dishes")),
    ("a speaker who walks away", "moving_speaker", ("moves",)),
    ("a raised voice", "changed_voice", ("raised",)),
    ("a listener who says a word at a time", "short_answers", ("short",)),
)


def case(script: str, prefixes: tuple[str, ...]) -> list[Meeting]:
    if not (folder := cache_folder() / "cases" / script).is_dir():
        subprocess.run([sys.executable, "-B", SHARED / "cases" / f"{script}.py", DATA, folder], check=True)
    return [Meeting(path) for path in sorted(folder.glob("*.wav")) if path.name.startswith(prefixes)]


def right_counts(model: str, meetings: list[Meeting]) -> str:
    right = [0, 0]
    for meeting in meetings:
        heard = HeardModel(model, meeting)
        for command, turns in enumerate([Timeline(heard.events()).turns(), heard.diarized()]):
            right[command] += len({turn.speaker for turn in turns}) == meeting.speakers
    return f"{right[0]} / {right[1]} of {len(meetings)}"


def strangers(model: str) -> list[str]:
    """Return how often any event gives an absent woman's name, and how much of a present one's speech has hers."""
    wrongly, seconds = 0, Counter[bool]()
    enrolments = case("enrolled_strangers", ("enroll",))
    for enrolment in enrolments:
        who, heard = enrolment.name.removeprefix("enroll_"), HeardModel(model, enrolment, whole=True)
        without, with_her = (Meeting(enrolment.path.with_name(f"{kind}_{who}.wav")) for kind in ("without", "with"))
        with tempfile.TemporaryDirectory() as voices:
            store_voice(Path(voices), who, heard.heard.context(heard.tuning.estimation).statistics.sum(axis=0), heard)
            others = HeardModel(model, without)
            turns = [turn for event in others.events(voices=voices) for turn in getattr(event, "turns", ())]
            wrongly += any(turn.name for turn in turns + others.diarized(voices=voices))
            for turn in Timeline(HeardModel(model, with_her).events(voices=voices)).turns():
                seconds[bool(turn.name)] += _shared_seconds(turn, [t for t in with_her.turns if t.speaker == who])
    return [f"{wrongly} of {len(enrolments)}", f"{seconds[True] / seconds.total():.0%}"]


def _shared_seconds(turn: Turn, others: list[Turn]) -> float:
    return sum(max(0, min(turn.end, other.end) - max(turn.start, other.start)) for other in others)
