"""All the recordings that accuracy is measured on, laid out with a folder for each source, as `tune` takes them."""

import shutil
from functools import cache
from pathlib import Path

import numpy as np
from scipy.ndimage import binary_closing

from benchmarks import changing, simulation
from benchmarks.data import DATA, Meeting, meetings
from benchmarks.voices import POOLS, manifest_rows
from lcm_stream import Turn
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.base.folders import cache_folder
from lcm_stream.files.labels.rttm import format_rttm
from lcm_stream.models.interface.speech import runs
from lcm_stream.models.neural.networks import Networks

CONVERSATIONS = ("real", "varied")  # Real ones, with their corpora's own references.
TRULY_TIMED = (*CONVERSATIONS, "simulated", "changing")  # The others' times are model-labelled, or come from energy.
SETS = (*TRULY_TIMED, "monologues", "interviews", "tables", *POOLS)
# Folders whose people are also those of another.
_SOURCES = {"stories": "monologues", "trained-stories": "monologues", "held-out": "changing"}
_HOURS = (("stories", 10), ("held-out", 6))
_LONGEST_PAUSE = 1.0  # Seconds, inside a monologue's turn.


@cache
def recordings(name: str) -> list[Meeting]:
    """Return one of SETS, or `hours`."""
    if name in POOLS:
        simulation.write_meetings(name, _root() / name)
        return meetings(_root() / name)
    if name == "hours":
        return [Meeting(simulation.write_hour(pool, size, _root() / name)) for pool, size in _HOURS]
    if name == "changing":
        if not (folder := _root() / name).is_dir():
            changing.write_meetings(folder)
        return meetings(folder)
    if name == "monologues":
        rows = [row for row in manifest_rows(name) if row["use"] == "measure"]
        return [_monologue(DATA / name / row["path"]) for row in rows]
    return [_copied(m.path, m.name.split("_")[0] if name in CONVERSATIONS else name) for m in meetings(name)]


def conversations() -> list[Meeting]:
    return [meeting for name in CONVERSATIONS for meeting in recordings(name)]


def source_of(meeting: Meeting) -> str:
    """Return the name under which a recording is held back, together with all that have the same people."""
    folder = meeting.path.parent.name
    if folder == "tables":
        folder = "an4" if meeting.name.startswith("booth") else "stories"
    elif folder == "hours":
        folder = next(pool for pool, _ in _HOURS if pool in meeting.name)
    return _SOURCES.get(folder, folder)


def _root() -> Path:
    return cache_folder() / "sources"


def _copied(audio: Path, source: str) -> Meeting:
    (folder := _root() / source).mkdir(parents=True, exist_ok=True)
    for path in (audio, audio.with_suffix(".rttm"), audio.with_suffix(".uem")):
        if path.exists() and not (folder / path.name).exists():
            shutil.copyfile(path, folder / path.name)
    return Meeting(folder / audio.name)


def _monologue(audio: Path) -> Meeting:
    """The corpus names the teller and gives no times, so these are model-labelled, by segmentation-3.0."""
    meeting = _copied(audio, "monologues")
    if not (rttm := meeting.path.with_suffix(".rttm")).exists():
        samples, networks = meeting.samples(), Networks()
        windows = np.array_split(samples, -(-len(samples) // (10 * SAMPLE_RATE)))
        nobody = np.concatenate([networks.segment(window / samples.std())[:, 0] for window in windows])
        frame = len(samples) / SAMPLE_RATE / len(nobody)
        spans = runs(binary_closing(nobody < 0.5, np.ones(round(_LONGEST_PAUSE / frame))))
        turns = [Turn(start * frame, end * frame, "teller") for start, end in spans]
        rttm.write_text(format_rttm(turns, meeting.name))
    return meeting
