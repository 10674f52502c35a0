"""Situations that users of diarizers report, made by the scripts in the data's cases/ folder."""

import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.data import DATA, SHARED, Meeting
from benchmarks.heard import HeardModel
from lcm_stream import Diarizer, Timeline, Turn, diarize
from lcm_stream.base.folders import cache_folder
from lcm_stream.engine.voices.folder import store_voice

# A title, the script, and the beginnings of the names of the recordings in which something changes.
COUNTED = (
    ("noise or music under a talk", "sound_under_speech", ("jazz", "orchestra", "celesta", "train", "tap", "dishes")),
    ("a speaker who walks away", "moving_speaker", ("moves",)),
    ("a raised voice", "changed_voice", ("raised",)),
    ("a listener who says a word at a time", "short_answers", ("short",)),
    ("a change to a headset", "headset_switch", ("narrow", "wide")),
    ("a quiet second person", "quiet_party", ("far_18", "far_26", "phone_18", "phone_26")),
    ("five people on the far side of a call", "remote_group", ("call",)),
)


def case(script: str, prefixes: tuple[str, ...]) -> list[Meeting]:
    if not (folder := cache_folder() / "cases" / script).is_dir():
        subprocess.run([sys.executable, "-B", SHARED / "cases" / f"{script}.py", DATA, folder], check=True)
    return [Meeting(path) for path in sorted(folder.glob("*.wav")) if path.name.startswith(prefixes)]


def counts(model: str, meeting: Meeting) -> list[int]:
    """Return how many speakers the final labels have, and `diarize`."""
    if soundfile.info(meeting.path).channels > 1:  # What was heard is kept only for one channel.
        diarizer = Diarizer(model=model)
        events = diarizer.push(soundfile.read(meeting.path, dtype="float32")[0]) + diarizer.flush()
        whole = diarize(meeting.path, model=model)
    else:
        heard = HeardModel(model, meeting)
        events, whole = heard.events(), heard.diarized()
    return [len({turn.speaker for turn in turns}) for turns in (Timeline(events).turns(), whole)]


def right_counts(model: str, meetings: list[Meeting]) -> str:
    right = np.sum([np.equal(counts(model, meeting), meeting.speakers) for meeting in meetings], axis=0)
    return f"{right[0]} / {right[1]} of {len(meetings)}"


def fewest_of_sixteen(model: str) -> str:
    found = np.min([counts(model, meeting) for meeting in case("many_speakers", ("told16", "read16"))], axis=0)
    return f"{found[0]} / {found[1]}"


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
