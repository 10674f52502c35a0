"""Reads back the labels that were written as RTTM, JSON or JSON Lines."""

from pathlib import Path

from lcm_stream.base.text import parse_json, read_text
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.labels.rttm import parse_rttm
from lcm_stream.files.labels.writers import LABELS_VERSION
from lcm_stream.timeline import Timeline
from lcm_stream.wire.encoding import event_from_map, turns_from_list

LABEL_SUFFIXES = (".rttm", ".json", ".jsonl")


def read_labels(path: Path, tier: str = "final", encoding: str | None = None) -> Labels:
    """One recording's labels. `tier` applies to a file of events."""
    text = read_text(path, encoding)
    if path.suffix.lower() == ".jsonl":
        return _from_events(text, path, tier)
    if path.suffix.lower() == ".json":
        content = parse_json(text, str(path))
        if not isinstance(content, dict) or content.get("v") != LABELS_VERSION:
            raise LcmStreamError(f"{path} is not a file of lcm-stream labels, version {LABELS_VERSION}")
        duration = content.get("duration")
        duration = duration if isinstance(duration, int | float) else 0.0
        return Labels(str(content.get("recording", path.stem)), list(turns_from_list(content.get("turns"))), duration)
    recordings = parse_rttm(text, str(path)) or {path.stem: []}
    if len(recordings) > 1:
        raise LcmStreamError(f"{path} holds {len(recordings)} recordings; one is needed")
    ((recording, turns),) = recordings.items()
    return Labels(recording, sorted(turns, key=lambda turn: turn.start))


def _from_events(text: str, path: Path, tier: str) -> Labels:
    timeline, streams = Timeline(), set()
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and (event := event_from_map(parse_json(line, f"{path}, line {number},"))):
            streams.add(event.stream)
            timeline.add(event)
    if len(streams) > 1:
        raise LcmStreamError(f"{path} holds {len(streams)} streams; one is needed")
    return Labels(streams.pop() if streams else path.stem, timeline.turns(tier), timeline.final_until)
