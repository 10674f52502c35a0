"""From segments' posteriors and frames' chances of speech to turns."""

from typing import NamedTuple

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SEGMENT_FRAMES, to_frames
from lcm_stream.models.interface.speech import SpeechRules, bursts


class Piece(NamedTuple):
    start: int  # Frames.
    end: int
    speaker: int  # A column of Q.


def speaker_pieces(q: Floats, speech: Floats, rules: SpeechRules, ongoing: bool) -> list[Piece]:
    """Return the turns, one speaker at a time. If `ongoing`, the audio has not ended where `speech` does."""
    if not q.size:
        return []
    owners: list[int] = q.argmax(axis=1).tolist()
    pieces: list[Piece] = []
    padding, own_pause, shared_pause = map(to_frames, (rules.padding, rules.own_pause, rules.shared_pause))
    for start, end in bursts(speech, rules):
        for piece in _cut_at_changes(max(0, start - padding), min(len(speech), end + padding), owners):
            last = pieces[-1] if pieces else None
            if last and last.speaker == piece.speaker and piece.start - last.end <= own_pause:
                pieces[-1] = Piece(last.start, piece.end, last.speaker)
            elif last and piece.start - last.end <= shared_pause:
                middle = (last.end + piece.start) // 2
                pieces[-1:] = Piece(last.start, middle, last.speaker), Piece(middle, piece.end, piece.speaker)
            else:
                pieces.append(piece)
    if ongoing and pieces and len(speech) - pieces[-1].end <= to_frames(rules.open_pause):
        pieces[-1] = pieces[-1]._replace(end=len(speech))
    return pieces


def _cut_at_changes(start: int, end: int, owners: list[int]) -> list[Piece]:
    """Return a burst of speech, cut where its speaker changes.

    A sliver at either end of a burst is no turn: a change that close is a change in the pause.
    """
    margin = min(SEGMENT_FRAMES // 2, (end - start - 1) // 2)
    first, last = (start + margin) // SEGMENT_FRAMES, (end - 1 - margin) // SEGMENT_FRAMES
    pieces = []
    for segment in range(first + 1, last + 1):
        if owners[segment] != owners[segment - 1]:
            pieces.append(Piece(start, segment * SEGMENT_FRAMES, owners[segment - 1]))
            start = segment * SEGMENT_FRAMES
    return [*pieces, Piece(start, end, owners[last])]
