"""Reads SRT and WebVTT, keeping every line of text."""

import html
import re
from itertools import groupby, pairwise

from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.files.transcripts.transcript import Cue

_TIME = r"(?:\d{1,4}:\d{1,2}:\d{1,2}(?:[.,:]\d{1,6})?|\d{1,4}:\d{2}(?:[.,]\d{1,6})?)"
_LOOSE_ARROW = "(?:[-\u2010-\u2015\u2212= ]{1,5}(?:>|&gt;)|\u2192)"  # As typed, or as a word processor mends it.
_TIMING = re.compile(rf"({_TIME})\s*({_LOOSE_ARROW})\s*({_TIME})(?:\s.*)?")
_MEANT_AS_TIMING = re.compile(r"\S{0,20} ?-->.*|-?\d+:\d+:\d.{0,12}\d:\d+:\d.*")
_STYLING = r"</?[ibus]>|</?font(?: +\w+ *=[^<>]*)?>|</?c(?:\.[\w.-]+)?>|^<v[ .][^<>]*>|</v>|\{\\[^{}]*\}"
_SRT_STYLING = re.compile(_STYLING, re.IGNORECASE | re.MULTILINE)
_VTT_STYLING = re.compile(rf"{_STYLING}|<[ibu]\.[\w.-]+>|</?(?:v|lang|ruby|rt)(?:[ .][^<>]*)?>", re.IGNORECASE)
_NO_CUE = re.compile(r"(?:NOTE|STYLE|REGION|WEBVTT)(?:\s.*)?")


def parse_subtitles(text: str, name: str) -> list[Cue]:
    """Return the cues of WebVTT, if the text starts with WEBVTT or the name ends in .vtt, and otherwise of SRT."""
    is_vtt = text.lstrip().startswith("WEBVTT") or name.lower().endswith(".vtt")
    lines = [line.strip() for line in text.split("\n")]
    timings = {index: timing for index in range(len(lines)) if (timing := _timing(lines, index, name))}
    if not timings:
        if text.strip() and not text.lstrip().startswith("WEBVTT"):
            raise LcmStreamError(f"{name} holds no subtitles")
        return []
    if not is_vtt and any(_without_next_label(lines[: min(timings)], is_vtt)):
        warn(f"what stands before the first cue of {name} has no time, and is left out")
    cues = []
    for index, following in pairwise([*timings, len(lines)]):
        body = lines[index + 1 : following]
        if following < len(lines):
            body = _without_next_label(body, is_vtt)
        start, end = clock_seconds(timings[index][1]), clock_seconds(timings[index][3])
        cues.append(_vtt_cue(start, end, body) if is_vtt else _srt_cue(start, end, body))
    return cues


def clock_seconds(text: str) -> float:
    """The seconds in a time such as 01:02:03,500 or 02:03.5."""
    parts = text.replace(",", ".").split(":")
    if len(parts) == 4:
        parts[2:] = [".".join(parts[2:])]
    return round(sum(float(part) * 60**power for power, part in enumerate(reversed(parts))), 3)


def _timing(lines: list[str], index: int, name: str) -> re.Match[str] | None:
    """The line's times, if it opens a cue. Where one should open, a line that only looks like times is an error."""
    line, previous = lines[index], lines[index - 1] if index else ""
    timing = _TIMING.fullmatch(line)
    after_number = previous.isdecimal() and (index < 2 or not lines[index - 2])
    if timing and ("-->" in timing[2] or not previous or previous.isdecimal()):
        return timing
    is_broken = _MEANT_AS_TIMING.fullmatch(line) and (after_number or (not previous and line[0].isdecimal()))
    if is_broken or ("-->" in line and re.match(r"\d+:\d+[:.]\d\S* *-->", line)):
        raise LcmStreamError(f"{name}, line {index + 1}: expected times such as 00:01:02,500 --> 00:01:04,000")
    return None


def _without_next_label(body: list[str], is_vtt: bool) -> list[str]:
    """The lines between two timings, without the number or identifier of the second."""
    filled = [index for index, line in enumerate(body) if line]
    if not filled:
        return body
    last = filled[-1]
    touches_timing, stands_apart = last == len(body) - 1, last > 0 and not body[last - 1]
    if body[last].isdecimal() and (touches_timing or (stands_apart and len(filled) > 1 and not is_vtt)):
        return body[:last]
    return body[:last] if is_vtt and touches_timing and stands_apart else body


def _srt_cue(start: float, end: float, body: list[str]) -> Cue:
    return Cue(start, max(start, end), _SRT_STYLING.sub("", "\n".join(body)).strip())


def _vtt_cue(start: float, end: float, body: list[str]) -> Cue:
    """Return a WebVTT cue, with words if there are timestamps inside its text."""
    blocks = [list(block) for filled, block in groupby(body, bool) if filled]
    opens_cue = bool(body and body[0])  # Then even "NOTE this" is speech.
    kept = [block for n, block in enumerate(blocks) if (n == 0 and opens_cue) or not _NO_CUE.fullmatch(block[0])]
    parts = re.split(f"<({_TIME})>", _VTT_STYLING.sub("", "\n\n".join(map("\n".join, kept))).strip())
    # Only whole references: `html.unescape` would also find one in "R&notes".
    texts = [re.sub(r"&#?\w+;", lambda reference: html.unescape(reference[0]), part) for part in parts[::2]]
    times = [start, *map(clock_seconds, parts[1::2]), max(start, end)]
    words = [Cue(times[i], max(times[i : i + 2]), text) for i, text in enumerate(texts) if text.strip()]
    return Cue(start, times[-1], "".join(texts), words if len(texts) > 1 else [])
