"""Transcripts: Whisper's JSON, SRT and WebVTT."""

import html
import re
from pathlib import Path
from typing import Any

from lcm_stream.base.text import parse_json, read_text
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.transcripts.transcript import Cue, Transcript

_TIME = r"(?:\d{1,4}:)?\d{1,2}:\d{2}(?:[.,]\d{1,3})?"
_TIMING = re.compile(rf"\s*({_TIME})\s*-->\s*({_TIME})(?:\s.*)?")
_TAG = re.compile(r"</?(?:[ibuc]|v|lang|ruby|rt|font)(?:[ .][^<>]*)?>|\{\\[^{}]*\}", re.IGNORECASE)


def read_transcript(path: Path, encoding: str | None = None) -> Transcript:
    text = read_text(path, encoding)
    if path.suffix.lower() in (".srt", ".vtt"):
        return Transcript(_parse_subtitles(text, path))
    if path.suffix.lower() != ".json":
        raise LcmStreamError(f"{path} must be a transcript ending in .json, .srt or .vtt")
    content = parse_json(text, str(path))
    try:
        return _parse_whisper({"segments": content} if isinstance(content, list) else content)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        raise LcmStreamError(
            f"{path} is not Whisper's JSON: each segment needs a start and an end in seconds, and text"
        ) from None


def _parse_whisper(content: dict[str, Any]) -> Transcript:
    cues = []
    for segment in content["segments"]:
        cue = Cue(_time(segment["start"]), _time(segment["end"]), str(segment["text"] or ""), extra=segment)
        cue.words = _words(segment.get("words") or [], cue.start)
        cues.append(cue)
    if cues and not any(cue.words for cue in cues):  # OpenAI's service lists the words beside the segments.
        index = 0
        for word in _words(content.get("words") or [], 0.0):
            while index + 1 < len(cues) and (word.start + word.end) / 2 >= cues[index + 1].start:
                index += 1
            cues[index].words.append(word)
    return Transcript(cues, content)


def _words(entries: list[dict[str, Any]], time: float) -> list[Cue]:
    words = []
    for entry in entries:  # Aligners leave numbers and symbols without times.
        start = time if entry.get("start") is None else _time(entry["start"])
        time = start if entry.get("end") is None else _time(entry["end"])
        words.append(Cue(start, time, str(entry["word"] if "word" in entry else entry["text"]), extra=entry))
    return words


def _time(value: Any) -> float:
    if not 0 <= float(value) < 1e9:
        raise ValueError
    return float(value)


def _parse_subtitles(text: str, path: Path) -> list[Cue]:
    cues: list[Cue] = []
    in_cue, previous = False, ""
    for number, line in enumerate(text.split("\n"), 1):
        if timing := _TIMING.fullmatch(line):
            if in_cue and previous.strip().isdigit():  # The next cue's number, with no blank line before it.
                cues[-1].text = cues[-1].text.removesuffix(previous.strip() + "\n")
            cues.append(Cue(_clock(timing[1]), _clock(timing[2]), ""))
            in_cue = True
        elif "-->" in line and not in_cue:
            raise LcmStreamError(f"{path}, line {number}: expected times such as 00:01:02,500 --> 00:01:04,000")
        elif not line.strip():
            in_cue = in_cue and not cues[-1].text and bool(line)
        elif in_cue:
            cues[-1].text += line.strip() + "\n"
        previous = line
    if not cues and text.strip() and not text.lstrip().startswith("WEBVTT"):
        raise LcmStreamError(f"{path} holds no subtitles")
    for cue in cues:
        _take_markup(cue, html.unescape if path.suffix.lower() == ".vtt" else str)
    return cues


def _take_markup(cue: Cue, unescape: Any) -> None:
    """Drop the styling, and turn WebVTT's inner timestamps into words."""
    parts = re.split(f"<({_TIME})>", _TAG.sub("", cue.text).strip())
    texts, times = [unescape(part) for part in parts[::2]], [cue.start, *map(_clock, parts[1::2]), cue.end]
    cue.text = "".join(texts)
    if len(texts) > 1:
        cue.words = [Cue(times[i], times[i + 1], text) for i, text in enumerate(texts) if text.strip()]


def _clock(text: str) -> float:
    return round(sum(float(part) * 60**i for i, part in enumerate(reversed(text.replace(",", ".").split(":")))), 3)
