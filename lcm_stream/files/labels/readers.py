"""Reads back the labels that were written as RTTM, JSON, CSV or JSON Lines."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lcm_stream.base.limits import MAX_CHANNELS, plain_spelling
from lcm_stream.base.tables import headed_rows, parse_number
from lcm_stream.base.text import numbered_lines, parse_json, read_text
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.events import Turn
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.labels.rttm import parse_rttm, parse_seconds
from lcm_stream.files.labels.writers import FORMULA_SIGNS, LABELS_VERSION
from lcm_stream.timeline import Timeline
from lcm_stream.wire.encoding import event_from_map

LABEL_SUFFIXES = (".rttm", ".json", ".jsonl", ".csv")
MAX_EVENTS_BYTES = 256 << 20  # More than other text, since events are parsed one by one and not kept.
_CHANNELS = {str(number): number for number in range(1, MAX_CHANNELS + 1)}
_NEEDED = ("start", "end", "speaker")


def read_labels(path: Path, tier: str = "final", encoding: str | None = None) -> Labels:
    """One recording's labels. `tier` applies to a file of events."""
    recordings = read_recordings(path, tier, encoding) or [Labels(path.stem, [])]
    if len(recordings) > 1:
        raise LcmStreamError(f"{path} holds {len(recordings)} recordings; one is needed")
    return recordings[0]


def read_recordings(path: Path, tier: str = "final", encoding: str | None = None) -> list[Labels]:
    """The labels of each recording in a file. One with an unknown ending is taken for RTTM."""
    suffix = path.suffix.lower()
    if suffix == ".jsonl":
        return [_from_events(read_text(path, encoding, MAX_EVENTS_BYTES), path, tier)]
    text = read_text(path, encoding)
    if suffix == ".json":
        return [_from_json(parse_json(text, str(path)), path)]
    if suffix == ".csv" and "<NA>" not in text[:1000]:  # Else it is RTTM that went through a spreadsheet.
        return [_from_table(text, path)]
    return [Labels(recording, _in_order(turns)) for recording, turns in parse_rttm(text, str(path)).items()]


def _from_json(content: Any, path: Path) -> Labels:
    if not isinstance(content, dict) or content.get("v") != LABELS_VERSION:
        raise LcmStreamError(f"{path} is not a file of lcm-stream labels, version {LABELS_VERSION}")
    if not isinstance(entries := content.get("turns"), list):
        raise LcmStreamError(f"{path}: the list of turns is missing")
    turns = [_turn(entry, f"{path}, turn {number}") for number, entry in enumerate(entries, 1)]
    duration = parse_seconds(str(content.get("duration") or 0), f"{path}, duration")
    return Labels(str(content.get("recording") or path.stem), _in_order(turns), duration)


def _from_table(text: str, path: Path) -> Labels:
    def unguarded(cell: str) -> str:
        return cell[1:] if cell[:1] == "'" and cell[1:2] in FORMULA_SIGNS else cell

    rows = headed_rows(text, str(path), _NEEDED)
    turns = [_turn({heading: unguarded(cell) for heading, cell in row.items()}, where) for where, row in rows]
    return Labels(path.stem, _in_order(turns))


def _turn(entry: object, where: str) -> Turn:
    if not isinstance(entry, Mapping):
        raise LcmStreamError(f"{where}: expected a map with a start, an end and a speaker")
    given = {}
    for key in (*_NEEDED, "confidence", "name", "channel"):
        if isinstance(value := entry.get(key), bool | list | dict):
            raise LcmStreamError(f"{where}: the {key} cannot be {value!r:.40}")
        if value is not None and (text := str(value).strip()):
            given[key] = plain_spelling(text)
        elif key in _NEEDED:
            raise LcmStreamError(f"{where}: the {key} is missing")
    start, end = parse_seconds(given["start"], where), parse_seconds(given["end"], where)
    if end < start:
        raise LcmStreamError(f"{where}: the turn ends before it starts")
    confidence = parse_number(given.get("confidence", "1"), where)
    # Other programs' tables have columns of that name too, with values such as A and B.
    channel = _CHANNELS.get(given.get("channel", ""))
    return Turn(start, end, given["speaker"], confidence, given.get("name"), channel)


def _in_order(turns: list[Turn]) -> list[Turn]:
    return sorted(turns, key=lambda turn: turn.start)


def _from_events(text: str, path: Path, tier: str) -> Labels:
    timeline = Timeline()
    streams: set[str] = set()
    unfinished = text.count("\n") + 1  # The number of a last line that has no ending.
    for number, line in numbered_lines(text):
        if not line.strip():
            continue
        try:
            event = event_from_map(parse_json(line, "it"))
        except LcmStreamError as error:
            if not (streams and number == unfinished and not line.rstrip().endswith("}")):
                raise LcmStreamError(f"{path}, line {number}: {error}") from None
            warn(f"{path} stops in the middle of line {number}, which is left out")
            break
        if event:
            streams.add(event.stream)
            timeline.add(event)
    if len(streams) > 1:
        raise LcmStreamError(f"{path} holds {len(streams)} streams; one is needed")
    return Labels(streams.pop() if streams else path.stem, timeline.turns(tier), timeline.final_until)
