"""Puts speakers on a transcript."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from lcm_stream.events import Turn
from lcm_stream.files.transcripts.transcript import Cue, Transcript
from lcm_stream.timeline import label_of

_REACH = 2.0  # Text in a pause goes to the nearest turn, if that is within this many seconds.


def attach_speakers(transcript: Transcript, turns: Sequence[Turn]) -> Transcript:
    """A cue with word times is split where the speaker changes; any other goes to whoever speaks most of it."""
    speakers = _Speakers(turns)
    cues = []
    for cue in transcript.cues:
        words = [replace(word, speaker=speakers.during(word)) for word in cue.words]
        runs = [list(run) for _, run in groupby(words, lambda word: word.speaker)]
        if len(runs) <= 1:
            cues.append(replace(cue, words=words, speaker=words[0].speaker if words else speakers.during(cue)))
            continue
        rest = cue.text
        for run, following in zip(runs, [*runs[1:], []], strict=True):
            cut = _cut_point(rest, run, following)
            extra = {key: value for key, value in cue.extra.items() if key != "tokens"}
            cues.append(Cue(run[0].start, run[-1].end, rest[:cut], run, run[0].speaker, extra))
            rest = rest[cut:]
    return Transcript(cues, transcript.extra)


def _cut_point(text: str, run: list[Cue], following: list[Cue]) -> int:
    """The cue's own text is cut, since its words may lack its spaces and punctuation."""
    if not following:
        return len(text)
    position = 0
    for word in run:
        if (found := text.find(word.text.strip(), position)) >= 0:
            position = found + len(word.text.strip())
    return max(text.find(following[0].text.strip(), position), position)


class _Speakers:
    def __init__(self, turns: Sequence[Turn]) -> None:
        self._starts, self._ends = np.array([turn.start for turn in turns]), np.array([turn.end for turn in turns])
        self._labels, self._owners = np.unique([label_of(turn) for turn in turns], return_inverse=True)

    def during(self, cue: Cue) -> str | None:
        shared = np.minimum(self._ends, cue.end + 1e-3) - np.maximum(self._starts, cue.start)
        if not len(shared) or shared.max() < -_REACH:
            return None
        if shared.max() <= 0:
            return str(self._labels[self._owners[shared.argmax()]])
        return str(self._labels[np.bincount(self._owners, np.maximum(shared, 0)).argmax()])
