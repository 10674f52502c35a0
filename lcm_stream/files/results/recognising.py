"""Knows this program's output by its content, for files that it has no record of writing.

Those come from a release that kept no records, from another machine, or from before the cache was cleared.
"""

import re
from collections.abc import Iterable

_CLOCK = r"\d\d+:\d\d:\d\d[.,]\d{3}"
_TIMING = rf"{_CLOCK} --> {_CLOCK}\n"
_WHO = r"(?P<who>[^\n]+)"
# What a file starts with, and what each of its turns looks like. Our turns start on a hundredth of a second.
_LABEL_LAYOUTS = {
    ".rttm": ("", rf"SPEAKER \S+ 1 \d+\.\d\d0 \d+\.\d{{3}} <NA> <NA> {_WHO} <NA> <NA>\n"),
    ".csv": (
        "\ufeff?start,end,speaker,name,confidence(?:,channel)?\r\n",
        r"[\d.]+,[\d.]+,(?P<who>S\d+),[^\n]*,[\d.]+(?:,\d*)?\r\n",
    ),
    ".vtt": ("WEBVTT\n", rf"\n{_TIMING}<v (?P<who>[^>\n]+)>(?P=who)\n"),
    ".srt": ("", rf"\d+\n{_TIMING}{_WHO}\n\n"),
    ".txt": ("", rf"\d+\.\d\d0000\t\d+\.\d{{6}}\t{_WHO}\n"),
    ".json": (
        r'\{\n "v": 1,\n "recording": "[^\n]*",\n "duration": [\d.]+,\n "turns": \[',
        r'\n  \{\n   "start": [\d.]+,\n   "end": [\d.]+,\n   "speaker": "(?P<who>S\d+)",\n   "confidence": [\d.]+'
        r'(?:,\n   "name": "[^\n]*")?(?:,\n   "channel": \d+)?\n  \},?|(?:\n )?\]\n\}\n',
    ),
    ".textgrid": (
        r'File type = "ooTextFile"\nObject class = "TextGrid"\n\nxmin = 0\nxmax = \d+\.\d{3}\n',
        r' *(?:name|text) = "(?:speech|(?P<who>[^\n]*))"\n| *(?:tiers|size|item|class|xmin|xmax|intervals)[^\n]*\n',
    ),
}
# A transcript is the user's own words, so only one in which our speakers stand counts.
_TRANSCRIPT_SPEAKERS = {
    ".json": r'^   "speaker": "([^\n]*)",?$',
    ".srt": rf"{_TIMING}([^:\n]+): ",
    ".vtt": rf"{_TIMING}<v ([^>\n]+)>",
}
_PICTURE_WIDTH = (1320).to_bytes(4, "big")


def looks_like_events(content: bytes) -> bool:
    return bool(re.match(rb'\{"v": 1, "type": "\w+", "stream": "[^\n]*", "seq": \d+, "heard": ', content))


def looks_like_labels(content: bytes, suffix: str, names: Iterable[str]) -> bool:
    """Whether the layout is ours to the letter, and each speaker is one of our labels or one of `names`."""
    if suffix == ".png":
        return content[16:20] == _PICTURE_WIDTH and b"Software\0Matplotlib" in content[:200]
    if suffix == ".json" and content.startswith(b'{"v": 1, "type": "embeddings", "recording": '):
        return True
    if suffix not in _LABEL_LAYOUTS:
        return False
    text, (head, turn) = content.decode(errors="replace"), map(re.compile, _LABEL_LAYOUTS[suffix])
    speakers, match = set(), head.match(text)
    while match and match.end() < len(text):
        if (match := turn.match(text, match.end())) and match["who"]:
            speakers.add(match["who"])
    return match is not None and _are_ours(speakers, names)


def looks_like_a_labelled_transcript(content: bytes, suffix: str, names: Iterable[str]) -> bool:
    if suffix not in _TRANSCRIPT_SPEAKERS:
        return False
    speakers = set(re.findall(_TRANSCRIPT_SPEAKERS[suffix], content.decode(errors="replace"), re.MULTILINE))
    return bool(speakers) and _are_ours(speakers, names)


def _are_ours(speakers: set[str], names: Iterable[str]) -> bool:
    known = set(map(_letters, names))
    return all(re.fullmatch(r"S\d+", speaker) or _letters(speaker) in known for speaker in speakers)


def _letters(name: str) -> str:
    """Return a name's letters and digits, since each format spells the rest in its own way."""
    return "".join(filter(str.isalnum, name))
