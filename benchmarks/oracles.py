"""Where the errors come from: runs that are told part of the answer, and a breakdown by cause."""

from collections import Counter
from dataclasses import replace

import numpy as np

from benchmarks.data import Meeting
from benchmarks.heard import HeardModel
from lcm_stream import Diarizer, Timeline, Turn
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_FRAMES, SEGMENT_FRAMES, to_frames
from lcm_stream.lcm.context import Context
from lcm_stream.scoring.der import align

_NEAR_BOUNDARY = 0.5
_CERTAINTY = 10  # The true speakers' statistics count this many times, so that the stream hardly moves them.


def causes(meeting: Meeting, turns: list[Turn]) -> Counter[str]:
    """Seconds of error."""
    aligned = align(meeting.turns, turns, meeting.uem)
    edges = np.array([time for turn in meeting.turns for time in (turn.start, turn.end)])
    found: dict[str, float] = Counter()
    for piece, seconds in enumerate(aligned.seconds):
        true, guessed = (
            {who for who, active in side.items() if active[piece]} for side in (aligned.truth, aligned.guess)
        )
        found["overlap missed"] += seconds * max(0, len(true) - max(len(guessed), 1))
        found["speech missed"] += seconds * bool(true and not guessed)
        found["false alarm"] += seconds * max(0, len(guessed) - len(true))
        wrong = min(len(true), len(guessed)) - len(true & {aligned.mapping.get(who) for who in guessed})
        if guessed - aligned.mapping.keys():
            found["speaker split"] += seconds * wrong
        elif true - set(aligned.mapping.values()):
            found["speaker missed"] += seconds * wrong
        elif all(np.abs(edges - time).min() <= _NEAR_BOUNDARY for time in aligned.edges[piece : piece + 2]):
            found["boundary"] += seconds * wrong
        else:
            found["other confusion"] += seconds * wrong
    return Counter(found)


def told_the_speech(name: str, meeting: Meeting) -> list[Turn]:
    model = HeardModel(name, meeting)
    lead = len(model.observations[0].speech)
    speech = np.pad(_activity(meeting, len(model.observations)).max(axis=1), (lead, 0))
    ends = (lead + (block + 1) * BLOCK_FRAMES for block in range(len(model.observations)))
    model.observations = [
        replace(seen, speech=speech[end - lead : end]) for seen, end in zip(model.observations, ends, strict=True)
    ]
    exact = replace(model.tuning.speech, least_speech=0, padding=0, own_pause=0, shared_pause=0, open_pause=0)
    model.tuning = replace(model.tuning, speech=exact)
    return Timeline(model.events()).turns()


def told_the_speakers(name: str, meeting: Meeting) -> list[Turn]:
    """Optimistic, since the speakers' models have heard the audio that they label."""
    model = HeardModel(name, meeting)
    context = Context(model.tuning, model.width)
    for observation in model.observations:
        context.add(observation)
    shares = _activity(meeting, len(model.observations)).reshape(context.length, SEGMENT_FRAMES, -1).mean(axis=1)
    model.tuning = replace(model.tuning, birth=np.inf, split=np.inf, merge=-np.inf)
    diarizer = Diarizer(model=model)
    tracker = diarizer._labeller.tracker
    for statistics in (shares * (shares.sum(axis=1, keepdims=True) < 1.2)).T @ context.statistics:
        if statistics[-1] > 0.3:
            tracker.speakers.add(0, np.zeros(0, np.float32))
            tracker.speakers.settled[-1], tracker.speakers.confirmed[-1] = _CERTAINTY * statistics, True
    tracker._recount()
    return Timeline(diarizer.push(meeting.samples()) + diarizer.flush()).turns()


def _activity(meeting: Meeting, blocks: int) -> Floats:
    speakers = sorted({turn.speaker for turn in meeting.turns})
    active = np.zeros((blocks * BLOCK_FRAMES, len(speakers)), np.float32)
    for turn in meeting.turns:
        active[to_frames(turn.start) : to_frames(turn.end), speakers.index(turn.speaker)] = 1
    return active
