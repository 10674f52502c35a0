"""What the page shows of a meeting: its people, its turns, and its words in paragraphs."""

from collections import defaultdict
from typing import Any

import numpy as np

from lcm_stream.clients.meetings.meeting import Meeting
from lcm_stream.events import Turn
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.transcripts.transcript import Cue
from lcm_stream.files.transcripts.writing import paragraphs


def content_of(meeting: Meeting) -> dict[str, Any]:
    revision = meeting.revision  # First, so that a change meanwhile has the page ask again.
    corrected, history, details = meeting.corrected(), meeting.history(), meeting.details()
    turns, cues = corrected.named_turns(), corrected.cues()
    own = Labels("", [Turn(turn.start, turn.end, turn.speaker) for turn in turns]).by_label()
    people = [
        {"speaker": speaker, "name": name, "colour": colour, "seconds": _seconds(own.get(speaker, []))}
        for colour, (speaker, name) in enumerate(corrected.names.items())
    ]
    is_whole, speakers = meeting.has_labels and not details.source, corrected.speakers()
    return {
        "id": meeting.folder.name,
        "revision": revision,
        "title": details.title,
        "date": details.date.isoformat(),
        "duration": meeting.duration,
        "people": [person for person in people if person["speaker"] in speakers],
        "turns": _turn_maps(turns, cues),
        "paragraphs": [
            _span(each) | {"words": [[word.start, word.end, word.text, word.channel] for word in each.words]}
            for each in paragraphs(cues)
        ],
        "hasLabels": is_whole,
        "hasAudio": is_whole and meeting.audio_path.exists(),
        "undo": history.done[-1].summary if history.done else None,
        "redo": history.undone[-1].summary if history.undone else None,
    }


def _turn_maps(turns: list[Turn], cues: list[Cue]) -> list[dict[str, Any]]:
    spans: dict[str | None, list[tuple[float, float]]] = defaultdict(list)
    for cue in cues:
        spans[cue.speaker].append((cue.start, cue.end))
    said = {turn.speaker: np.reshape(spans[turn.speaker], (-1, 2)).T for turn in turns}

    def has_words(turn: Turn) -> bool:
        starts, ends = said[turn.speaker]
        return bool(((starts < turn.end) & (ends > turn.start)).any())

    return [_span(turn) | {"hasWords": has_words(turn)} for turn in turns]


def _span(each: Turn | Cue) -> dict[str, Any]:
    return {"start": each.start, "end": each.end, "speaker": each.speaker}


def _seconds(turns: list[Turn]) -> float:
    return sum(turn.end - turn.start for turn in turns)
