"""The layouts in which speech recognisers write their results.

segments, each perhaps with words      openai-whisper, faster-whisper, WhisperX, the OpenAI API
words, with or without segments        the OpenAI API
chunks, of phrases or of words         Hugging Face pipelines, insanely-fast-whisper
transcription, perhaps with tokens     whisper.cpp
"""

import re
from contextlib import suppress
from math import isnan
from statistics import median
from typing import Any

from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.files.transcripts.entries import TIME_KEYS, read_entries
from lcm_stream.files.transcripts.pieces import cut_into_pieces, spanning
from lcm_stream.files.transcripts.punctuation import ends_sentence, joined
from lcm_stream.files.transcripts.transcript import Cue, Transcript

_LISTS = {
    "segments": "segment",
    "transcription": "segment",
    "chunks": "chunk",
    "words": "word",
    "word_segments": "word",
}
_SPECIAL_TOKEN = re.compile(r"\[_[A-Z]+_\w*\]|<\|.*\|>")
_CHARACTERS_A_SECOND = 15  # For text whose end is not given.
_LONGEST_CUE, _CUE_PAUSE = 84, 1.0  # Words are grouped into two lines of a subtitle, and not across a pause.


def parse_result(content: Any, name: str) -> Transcript:
    """The transcript in a recogniser's parsed JSON."""
    content = _as_map(content, name)
    key = next((key for key in _LISTS if content.get(key)), None)
    if key is None:
        if str(content.get("text") or "").strip():
            advice = "ask the recogniser for timestamps, as with verbose_json or return_timestamps"
            raise LcmStreamError(f"{name} has text but no times: {advice}")
        if not content.keys() & {*_LISTS, "text"}:
            raise LcmStreamError(f"{name} is no transcript: it has no list of {', '.join(_LISTS)}")
        return Transcript([], content)
    where = f"{name}, {_LISTS[key]}"
    entries = read_entries(content[key], where)
    others = _other_lists(content)
    if _LISTS[key] == "word" or (key != "segments" and _are_words(entries)):
        cues = _cues_from_words(_timed_words(entries), content.get("text"))
    else:
        for number, entry in enumerate(entries, 1):
            _take_words(entry, f"{where} {number}")
        cues = entries
        if content.get("words") and not any(cue.words for cue in cues):
            _share_words(_timed_words(read_entries(content["words"], f"{name}, word")), cues)
    if (untimed := sum(isnan(cue.start) and isnan(cue.end) for cue in cues)) == len(cues):
        raise LcmStreamError(f"{name} has no times: each {_LISTS[key]} needs a start and an end in seconds")
    if untimed:
        warn(f"{untimed} of the {len(cues)} {_LISTS[key]}s in {name} have no times; each is put after the one before")
    _fill_times(cues)
    return Transcript(cues, content, others)


def _as_map(content: Any, name: str) -> dict[str, Any]:
    match content:
        case dict():
            return content
        case [dict(only)] if only.keys() & {"segments", "chunks"}:  # A pipeline that was given a list of one file.
            return only
        case [{"word": _}, *_]:
            return {"words": content}
        case [{"timestamp": _}, *_]:
            return {"chunks": content}
        case list():
            return {"segments": content}
    raise LcmStreamError(f"{name} is no transcript: it holds neither a map nor a list")


def _other_lists(content: dict[str, Any]) -> dict[str, list[Cue]]:
    """The lists that would else keep the speakers of an earlier run."""
    lists = {}
    for key in (*_LISTS, "speakers"):
        if key != "segments" and content.get(key):
            with suppress(LcmStreamError):  # Then it is something else under that name, and is passed through.
                lists[key] = read_entries(content[key], key)
                _fill_times(lists[key])
    return lists


def _are_words(entries: list[Cue]) -> bool:
    """Whether a list that may hold phrases or single words holds words."""
    lengths = [entry.end - entry.start for entry in entries if entry.end >= entry.start]
    phrases = sum(len(entry.text.split()) > 1 for entry in entries)
    return bool(lengths) and median(lengths) < 1 and phrases <= len(entries) / 20


def _take_words(segment: Cue, where: str) -> None:
    """Read the words of a segment, and from them whatever it lacks."""
    entries = segment.extra.get("words")
    match segment.extra.get("tokens"):
        case [dict(), *_] as tokens if not entries:
            entries = tokens
    words = read_entries(entries or [], f"{where}, word")
    segment.words = _timed_words([word for word in words if not _SPECIAL_TOKEN.fullmatch(word.text)])
    segment.text = segment.text or _text_of(segment.words)
    segment.extra = _without_times(segment.extra)
    if (spoken := spanning(segment.words, "")).timed:
        segment.start = spoken.start if isnan(segment.start) else segment.start
        segment.end = max(spoken.end, segment.start) if isnan(segment.end) else segment.end


def _timed_words(words: list[Cue]) -> list[Cue]:
    for word in words:
        word.timed = not (isnan(word.start) and isnan(word.end))
        word.start = word.end if isnan(word.start) else word.start
        word.extra = _without_times(word.extra, "text")
    _fill_times(words)
    return words


def _without_times(entry: dict[str, Any], *more: str) -> dict[str, Any]:
    """The entry without what will be written again under Whisper's names."""
    unwanted = {*TIME_KEYS, *more}
    return entry if unwanted.isdisjoint(entry) else {key: entry[key] for key in entry if key not in unwanted}


def _fill_times(cues: list[Cue]) -> None:
    """Fill in the times that cues lack.

    A cue with no start follows the one before; one with no end lasts as long as its text, or until the next.
    """
    time = 0.0
    for index, cue in enumerate(cues):
        if isnan(cue.start):
            cue.start = time if isnan(cue.end) else min(time, cue.end)
        if isnan(cue.end):
            cue.end = round(cue.start + cue.timed * len(cue.text.strip()) / _CHARACTERS_A_SECOND, 3)
            if index + 1 < len(cues) and cue.start <= cues[index + 1].start < cue.end:
                cue.end = cues[index + 1].start
        time = cue.end


def _text_of(words: list[Cue]) -> str:
    texts = [word.text for word in words]
    return "".join(texts) if any(text != text.strip() for text in texts) else joined(texts)


def _share_words(words: list[Cue], segments: list[Cue]) -> None:
    """Give each segment those of the words, listed beside the segments, that fall in its time."""
    index = 0
    for word in words:
        while index + 1 < len(segments) and (word.start + word.end) / 2 >= segments[index + 1].start:
            index += 1
        segments[index].words.append(word)


def _cues_from_words(words: list[Cue], text: object) -> list[Cue]:
    """Group words into cues, a sentence each. The whole `text` has the punctuation that the words may lack."""
    groups: list[list[Cue]] = []
    length = 0
    for piece in cut_into_pieces(text if isinstance(text, str) and text.strip() else _text_of(words), words):
        last = groups[-1][-1] if groups else None
        is_full = length + len(piece.text) > _LONGEST_CUE
        if last is None or (
            piece.timed and last.timed and (is_full or ends_sentence(last.text) or piece.start - last.end > _CUE_PAUSE)
        ):
            groups.append([])
            length = 0
        groups[-1].append(piece)
        length += len(piece.text)
    cues = [
        spanning([word for piece in group for word in piece.words], "".join(piece.text for piece in group))
        for group in groups
    ]
    return [cue for cue in cues if cue.timed]  # With no times at all, there is none.
