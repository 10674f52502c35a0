"""A meeting's words as they are stored: a line for each cue, in Whisper's layout, with times for every word."""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any

from lcm_stream.files.transcripts.attach import attach_speakers
from lcm_stream.files.transcripts.pieces import cut_into_pieces
from lcm_stream.files.transcripts.punctuation import is_unspaced
from lcm_stream.files.transcripts.recognisers import parse_result
from lcm_stream.files.transcripts.transcript import Cue, Transcript

_STEP = 0.001
_OWN_KEYS = ("v", "start", "end", "text", "word", "words", "speaker", "channel")


def cues_from(lines: list[dict[str, Any]], name: str) -> list[Cue]:
    return as_stored(parse_result({"segments": lines}, name).cues) if lines else []


def as_stored(cues: Iterable[Cue]) -> list[Cue]:
    """Return any recogniser's cues in order, made of whole words that each start at a time of their own."""
    cues = [cue for cue in cues if cue.text.strip()]
    timed = attach_speakers(Transcript(cues), []).cues  # This gives times to the words that lack them.
    stored = sorted((_in_whole_words(cue) for cue in timed), key=lambda cue: cue.start)
    for channel in {cue.channel for cue in stored}:
        words = [word for cue in stored if cue.channel == channel for word in cue.words]
        words.sort(key=lambda word: word.start)
        for word, following in pairwise(words):
            following.start = max(following.start, round(word.start + _STEP, 3))
            word.end = min(word.end, following.start)
        for word in words:
            word.end = max(word.end, round(word.start + _STEP, 3))
    return stored


def without_speakers(cues: Iterable[Cue]) -> list[Cue]:
    return [replace(cue, speaker=None, words=without_speakers(cue.words)) for cue in cues]


def _in_whole_words(cue: Cue) -> Cue:
    text = cue.text if cue.text[0].isspace() or is_unspaced(cue.text[0]) else f" {cue.text}"
    speaker, channel = cue.extra.get("speaker"), cue.channel or cue.extra.get("channel")
    speaker = None if speaker in (None, "") else str(speaker)
    pieces = cut_into_pieces(text, cue.words or _evenly_timed(cue))
    for before, piece in pairwise([Cue(cue.start, cue.start, ""), *pieces]):
        if not piece.timed:  # It is text that the recogniser's words lack.
            piece.start = piece.end = before.end
    words = [Cue(p.start, p.end, p.text, speaker=speaker, extra=_others(p.words[0]) if p.words else {}) for p in pieces]
    channel = channel if type(channel) is int and channel > 0 else None
    return replace(cue, text=text, words=words, speaker=speaker, extra=_others(cue), channel=channel)


def _evenly_timed(cue: Cue) -> list[Cue]:
    """Return guesses at the words' times, for subtitles and the like."""
    step = (cue.end - cue.start) / len(cue.text)
    spans = [word.span() for word in re.finditer(r"\S+", cue.text)]
    return [Cue(round(cue.start + a * step, 3), round(cue.start + b * step, 3), cue.text[a:b]) for a, b in spans]


def _others(cue: Cue) -> dict[str, Any]:
    return {key: value for key, value in cue.extra.items() if key not in _OWN_KEYS}
