"""One segment or word of a recogniser's JSON, in any of the ways that they write its text and times."""

import codecs
import math
import re
from typing import Any

from lcm_stream.base.tables import parse_number
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.labels.rttm import MAX_SECONDS
from lcm_stream.files.transcripts.subtitles import clock_seconds
from lcm_stream.files.transcripts.transcript import Cue

UNKNOWN = math.nan  # A time that an entry leaves out.
TIME_KEYS = ("timestamp", "timestamps", "offsets")
_HALF_OF_A_PAIR = re.compile("[\ud800-\udc7f\udd00-\udfff]")  # Surrogates that stand for no byte.
_CLOCK = re.compile(r"(?:\d{1,4}:){1,2}\d{1,2}(?:[.,]\d{1,6})?")


def read_entries(entries: object, where: str) -> list[Cue]:
    """A cue for each entry, with `UNKNOWN` for the times that it lacks. `where` is such as "a.json, segment"."""
    if not isinstance(entries, list):
        raise LcmStreamError(f"{where}s must be a list")
    # whisper.cpp may end one entry in the middle of a letter's bytes, and begin the next with the rest.
    decoder = codecs.getincrementaldecoder("utf-8")("replace")
    cues = []
    for number, entry in enumerate(entries, 1):
        try:
            cue = _cue(_as_map(entry))
        except LcmStreamError as error:
            raise LcmStreamError(f"{where} {number}: {error}") from None
        if not cue.text.isascii():
            whole = _HALF_OF_A_PAIR.sub("\ufffd", cue.text)
            cue.text = decoder.decode(whole.encode(errors="surrogateescape"))
        cues.append(cue)
    return cues


def _as_map(entry: Any) -> dict[str, Any]:
    """Return an entry as a map. The named tuples of faster-whisper before 1.1 are saved as lists."""
    match entry:
        case dict():
            return entry
        case [start, end, str(word), probability]:
            return {"start": start, "end": end, "word": word, "probability": probability}
        case [int(number), int(seek), start, end, str(text), list(tokens), *rest]:
            words = next((value for value in rest if isinstance(value, list)), None)
            return {
                "id": number,
                "seek": seek,
                "start": start,
                "end": end,
                "text": text,
                "tokens": tokens,
                "words": words,
            }
    raise LcmStreamError("expected a map with a start, an end and text")


def _cue(entry: dict[str, Any]) -> Cue:
    if not entry.keys() & {"word", "text", "words"}:
        raise LcmStreamError("the text is missing")
    text = entry.get("word", entry.get("text"))
    if isinstance(text, list | dict):
        raise LcmStreamError(f"the text cannot be {text!r:.40}")
    match entry:
        case {"offsets": {"from": first, "to": last}} if "start" not in entry:
            start, end = parse_time(first, "the start") / 1000, parse_time(last, "the end") / 1000
        case {"timestamp": [first, last]} | {"timestamps": {"from": first, "to": last}} if "start" not in entry:
            start, end = parse_time(first, "the start"), parse_time(last, "the end")
        case _:
            start, end = parse_time(entry.get("start"), "the start"), parse_time(entry.get("end"), "the end")
    return Cue(start, UNKNOWN if end < start else end, "" if text is None else str(text), extra=entry)


def parse_time(value: Any, what: str) -> float:
    """A number, or text such as 1.5 or 00:01,500; `UNKNOWN` if there is none."""
    if value is None or value == "" or value != value:  # The last is NaN, which WhisperX writes.
        return UNKNOWN
    if isinstance(value, str):
        value = clock_seconds(value.strip()) if _CLOCK.fullmatch(value.strip()) else parse_number(value, what)
    if isinstance(value, bool) or not isinstance(value, int | float) or not -1 <= value <= MAX_SECONDS:
        raise LcmStreamError(f"{what} must be a time in seconds, not {value!r:.40}")
    return UNKNOWN if value == -1 else max(float(value), 0.0)
