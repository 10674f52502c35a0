"""Turns, in the formats that other tools take."""

import csv
import html
import io
import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from lcm_stream.errors import LcmStreamError
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.labels.rttm import format_rttm
from lcm_stream.timeline import label_of

LABELS_VERSION = 1
FORMULA_SIGNS = ("=", "+", "-", "@")  # A spreadsheet runs a cell that starts with one, unless `'` comes first.


def timestamp(seconds: float, decimal_mark: str = ".") -> str:
    whole, milliseconds = divmod(round(seconds * 1000), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{decimal_mark}{milliseconds:03}"


def one_line(text: str) -> str:
    return re.sub(r"[\x00-\x20\x7f-\x9f\u2028\u2029]+", " ", text).strip()


def vtt_text(text: str) -> str:
    return html.escape(one_line(text), quote=False)


def srt_text(text: str) -> str:
    """Return text on one line, with look-alikes for <> and {}. SRT has no escapes, and players obey such tags."""
    return one_line(text).translate(str.maketrans("<>{}\\", "\u2039\u203a\uff5b\uff5d\uff3c"))


def vtt_file(cues: list[tuple[float, float, str]]) -> str:
    return "WEBVTT\n" + "".join(f"\n{timestamp(start)} --> {timestamp(end)}\n{text}\n" for start, end, text in cues)


def srt_file(cues: list[tuple[float, float, str]]) -> str:
    return "".join(
        f"{number}\n{timestamp(start, ',')} --> {timestamp(end, ',')}\n{text}\n\n"
        for number, (start, end, text) in enumerate(cues, 1)
    )


def _json(labels: Labels) -> str:
    head = {"v": LABELS_VERSION, "recording": labels.recording, "duration": labels.end}
    return json.dumps({**head, "turns": [turn.to_map() for turn in labels.turns]}, indent=1) + "\n"


def _csv(labels: Labels) -> str:
    def cell(text: str) -> str:
        text = one_line(text)
        return f"'{text}" if text.lstrip().startswith(FORMULA_SIGNS) else text

    table = io.StringIO()
    writer = csv.writer(table)
    rows = [(t.start, t.end, cell(t.speaker), cell(t.name or ""), t.confidence, t.channel) for t in labels.turns]
    width = 6 if any(turn.channel for turn in labels.turns) else 5
    writer.writerows(row[:width] for row in (("start", "end", "speaker", "name", "confidence", "channel"), *rows))
    # Without the mark, Excel misreads accents.
    return table.getvalue() if table.getvalue().isascii() else "\ufeff" + table.getvalue()


def _vtt(labels: Labels) -> str:
    return vtt_file([(t.start, t.end, "<v {0}>{0}".format(vtt_text(label_of(t)))) for t in labels.turns])


def _srt(labels: Labels) -> str:
    return srt_file([(turn.start, turn.end, srt_text(label_of(turn))) for turn in labels.turns])


def _audacity(labels: Labels) -> str:
    return "".join(f"{t.start:.6f}\t{t.end:.6f}\t{one_line(label_of(t))}\n" for t in labels.turns)


def _textgrid(labels: Labels) -> str:
    """Return a TextGrid with a tier for each person. Praat wants at least one, and each filled from end to end."""
    tiers, end = labels.by_label() or {"speech": []}, labels.end or 0.01
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", "xmin = 0", f"xmax = {end:.3f}"]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (label, turns) in enumerate(tiers.items(), 1):
        quoted = one_line(label).replace('"', '""')
        edges = [0.0, *(round(time, 3) for turn in turns for time in (turn.start, turn.end)), round(end, 3)]
        pieces = [(edges[i], edges[i + 1], quoted * (i % 2)) for i in range(len(edges) - 1) if edges[i] < edges[i + 1]]
        lines += [f"    item [{number}]:", '        class = "IntervalTier"', f'        name = "{quoted}"']
        lines += ["        xmin = 0", f"        xmax = {end:.3f}", f"        intervals: size = {len(pieces)}"]
        for index, (start, stop, text) in enumerate(pieces, 1):
            lines.append(f"        intervals [{index}]:")
            lines += [" " * 12 + line for line in (f"xmin = {start:.3f}", f"xmax = {stop:.3f}", f'text = "{text}"')]
    return "\n".join(lines) + "\n"


def _png(labels: Labels) -> bytes:
    from lcm_stream.files.labels.picture import draw_timeline

    return draw_timeline(labels)


@dataclass(frozen=True)
class Format:
    suffix: str
    render: Callable[[Labels], str | bytes]


FORMATS = {
    "rttm": Format(".rttm", lambda labels: format_rttm(labels.turns, labels.recording)),
    "json": Format(".json", _json),
    "csv": Format(".csv", _csv),
    "vtt": Format(".vtt", _vtt),
    "srt": Format(".srt", _srt),
    "audacity": Format(".txt", _audacity),
    "textgrid": Format(".TextGrid", _textgrid),
    "png": Format(".png", _png),
}


def format_named(name: str) -> Format:
    if name.lower() not in FORMATS:
        raise LcmStreamError(f"the format must be one of {', '.join(FORMATS)}, not {name!r:.40}")
    return FORMATS[name.lower()]


def format_for(path: Path) -> Format:
    for known in FORMATS.values():
        if known.suffix.lower() == path.suffix.lower():
            return known
    raise LcmStreamError(f"{path} must end in one of {', '.join(known.suffix for known in FORMATS.values())}")
