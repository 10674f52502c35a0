"""Knows this program's output by its content, for files that it has no record of writing.

Such a file is ours if reading it and writing it again gives the same bytes, and its speakers are our labels or known
names. It comes from a release that kept no records, from another machine, or from before the cache was cleared.
"""

import csv
import html
import io
import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Turn
from lcm_stream.files.labels.embeddings import EMBEDDINGS_VERSION
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.labels.rttm import parse_rttm
from lcm_stream.files.labels.writers import format_for, srt_file, vtt_file
from lcm_stream.files.transcripts.subtitles import clock_seconds
from lcm_stream.wire.encoding import event_from_map, turns_from_list

# What reading or writing raises when the file is of some other kind.
_MISFITS = (
    LcmStreamError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    OverflowError,
    RecursionError,
    csv.Error,
)
_EMBEDDINGS_START = json.dumps({"v": EMBEDDINGS_VERSION, "type": "embeddings"}).removesuffix("}").encode()
_PICTURE_WIDTH = (1320).to_bytes(4, "big")


def looks_like_events(content: bytes) -> bool:
    """Only the first line counts, since a crash may have cut the last one short."""
    with suppress(*_MISFITS):
        line = io.BytesIO(content).readline().decode().rstrip()
        event_from_map(values := json.loads(line))
        return json.dumps(values) == line
    return False


def looks_like_labels(content: bytes, suffix: str, names: Iterable[str]) -> bool:
    """Whether the layout is ours to the letter, and each speaker is one of our labels or one of `names`."""
    if suffix == ".png":  # A picture cannot be read back.
        return content[16:20] == _PICTURE_WIDTH and b"Software\0Matplotlib" in content[:200]
    with suppress(*_MISFITS):
        text = content.decode().removeprefix("\ufeff" if suffix == ".csv" else "")
        if suffix == ".json" and content.startswith(_EMBEDDINGS_START):
            return json.dumps(json.loads(text)) + "\n" == text
        recordings, render = _READERS[suffix](text), format_for(Path(f"labels{suffix}")).render
        if "".join(str(render(labels)) for labels in recordings).removeprefix("\ufeff") != text:
            return False
        turns = [turn for labels in recordings for turn in labels.turns]
        # Other programs write these two just as we do, but our turns start on a hundredth of a second.
        if suffix in (".rttm", ".txt") and any(round(turn.start, 2) != turn.start for turn in turns):
            return False
        return _are_ours({turn.speaker for turn in turns}, names)
    return False


def looks_like_a_labelled_transcript(content: bytes, suffix: str, names: Iterable[str]) -> bool:
    """A transcript is the user's own words, so only one in which our speakers stand counts."""
    with suppress(*_MISFITS):
        speakers = _TRANSCRIPT_SPEAKERS[suffix](content.decode())
        return bool(speakers) and _are_ours(speakers, names)
    return False


def _are_ours(speakers: set[str], names: Iterable[str]) -> bool:
    known = set(map(_letters, names))
    return all((who.startswith("S") and who[1:].isdecimal()) or _letters(who) in known for who in speakers)


def _letters(name: str) -> str:
    """Return a name's letters and digits, since each format spells the rest in its own way."""
    return "".join(filter(str.isalnum, name))


# The readers of users' files sort, respell and warn. These leave all as it is, so that it can be written again.


def _rttm(text: str) -> list[Labels]:
    # Rounding must not take a turn of 1 ms below the least that is written.
    recordings = parse_rttm(text, "it").items()
    return [Labels(name, [replace(turn, end=turn.end + 1e-6) for turn in turns]) for name, turns in recordings]


def _json(text: str) -> list[Labels]:
    content = json.loads(text)
    return [Labels(content["recording"], list(turns_from_list(content["turns"])), content["duration"])]


def _csv(text: str) -> list[Labels]:
    def turn(start: str, end: str, speaker: str, name: str, confidence: str, channel: str = "") -> Turn:
        number = json.loads  # It keeps 0 and 0.0 apart.
        return Turn(number(start), number(end), speaker, number(confidence), name, int(channel) if channel else None)

    _, *rows = csv.reader(io.StringIO(text))
    return [Labels("", [turn(*row) for row in rows])]


def _vtt(text: str) -> list[Labels]:
    cues = _vtt_cues(text)
    return [Labels("", [Turn(start, end, html.unescape(shown.partition(">")[2])) for start, end, shown in cues])]


def _srt(text: str) -> list[Labels]:
    return [Labels("", [Turn(*cue) for cue in _srt_cues(text)])]


def _audacity(text: str) -> list[Labels]:
    rows = (line.split("\t") for line in text.splitlines())
    return [Labels("", [Turn(float(start), float(end), label) for start, end, label in rows])]


def _textgrid(text: str) -> list[Labels]:
    latest, turns = dict[str, str](), []
    for line in text.splitlines():
        key, _, value = line.strip().partition(" = ")
        latest[key] = value
        if key == "text" and (label := value[1:-1].replace('""', '"')):
            turns.append(Turn(float(latest["xmin"]), float(latest["xmax"]), label))
    return [Labels("", turns, float(latest["xmax"]))]


def _vtt_cues(text: str) -> list[tuple[float, float, str]]:
    cues = [_cue(block.lstrip()) for block in text.removesuffix("\n").split("\n\n")[1:]]
    return cues if vtt_file(cues) == text else []


def _srt_cues(text: str) -> list[tuple[float, float, str]]:
    cues = [_cue(block.lstrip().partition("\n")[2]) for block in text.split("\n\n")[:-1]]
    return cues if srt_file(cues) == text else []


def _cue(block: str) -> tuple[float, float, str]:
    timing, _, shown = block.partition("\n")
    start, end = map(clock_seconds, timing.split(" --> "))
    return start, end, shown


def _json_speakers(text: str) -> set[str]:
    content = json.loads(text)
    if not any(json.dumps(content, ensure_ascii=escapes, indent=1) + "\n" == text for escapes in (False, True)):
        return set()
    entries = (entry for value in content.values() if isinstance(value, list) for entry in value)
    return {entry["speaker"] for entry in entries if isinstance(entry, dict) and entry.get("speaker")}


def _vtt_speakers(text: str) -> set[str]:
    return {html.unescape(shown[3:].partition(">")[0]) for *_, shown in _vtt_cues(text) if shown.startswith("<v ")}


def _srt_speakers(text: str) -> set[str]:
    starts = (shown.partition("\n")[0].partition(":") for *_, shown in _srt_cues(text))
    return {who for who, _, words in starts if who and words.startswith(" ")}


_READERS: dict[str, Callable[[str], list[Labels]]] = {
    ".rttm": _rttm,
    ".json": _json,
    ".csv": _csv,
    ".vtt": _vtt,
    ".srt": _srt,
    ".txt": _audacity,
    ".textgrid": _textgrid,
}
_TRANSCRIPT_SPEAKERS = {".json": _json_speakers, ".srt": _srt_speakers, ".vtt": _vtt_speakers}
