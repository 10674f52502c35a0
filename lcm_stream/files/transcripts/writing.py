"""A transcript with its speakers, as paragraphs, a document, subtitles or JSON."""

import html
import io
import json
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

from lcm_stream.errors import LcmStreamError, require_extra
from lcm_stream.files.labels.writers import one_line, srt_file, srt_text, timestamp, vtt_file, vtt_text
from lcm_stream.files.transcripts.document import docx_file
from lcm_stream.files.transcripts.punctuation import ends_sentence, joined
from lcm_stream.files.transcripts.transcript import Cue, Transcript

Writer = Callable[[Transcript], str | bytes]

_NOBODY = "Unknown speaker"
_LONG_PARAGRAPH = 800  # Characters, after which the next end of a sentence ends the paragraph.
_LONG_PAUSE = 0.7  # Seconds, after which a sentence counts as broken off.
_SHOWN_SECONDS = 0.5  # For a cue that has no length, since players and parsers drop those.
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029]")
_SURROGATES = re.compile(r"[\ud800-\udfff]")  # Halves of letters, which UTF-8 cannot hold.
# What players obey in SRT, which has no escapes. Anything else in brackets is the user's own words.
_SRT_MARKUP = re.compile(r"</?(?:[ibus]|br ?/?|font(?: [^<>]*)?)>|\{(?:\\|[a-z]:)[^{}]*\}", re.IGNORECASE)
_LIKE_A_TIMING = re.compile(r"^(?=\d+:\d+.{0,20}>)", re.MULTILINE)


def paragraphs(cues: Iterable[Cue]) -> Iterator[Cue]:
    """One cue, on one line, for each stretch that a speaker says; a long stretch is parted between sentences."""
    for _, run in groupby(_in_reading_order([cue for cue in cues if _lines(cue)]), lambda cue: cue.speaker):
        held: list[Cue] = []
        length = 0
        for cue in run:
            if length > _LONG_PARAGRAPH and ends_sentence(held[-1].text):
                yield _paragraph(held)
                held, length = [], 0
            held.append(cue)
            length += len(cue.text)
        yield _paragraph(held)


def _in_reading_order(cues: list[Cue]) -> list[Cue]:
    """Return the cues with each channel's sentences whole, and what another channel says meanwhile after them."""
    sentences: list[list[Cue]] = []
    latest: dict[int | None, list[Cue]] = {}
    for cue in cues:
        last = latest[cue.channel][-1] if cue.channel in latest else None
        if last is None or ends_sentence(last.text) or cue.start - last.end > _LONG_PAUSE:
            sentences.append([])
            latest[cue.channel] = sentences[-1]
        latest[cue.channel].append(cue)
    return [cue for sentence in sentences for cue in sentence]


def _paragraph(cues: list[Cue]) -> Cue:
    text = joined(line for cue in cues for line in _lines(cue))
    words = [word for cue in cues for word in cue.words]
    return Cue(cues[0].start, max(cue.end for cue in cues), text, words, cues[0].speaker)


def _shown(transcript: Transcript) -> Iterator[tuple[str, str, str]]:
    """Yield each paragraph's time, if that is wanted, its speaker and its words."""
    for each in paragraphs(transcript.cues):
        time = f"[{timestamp(each.start)[:-4]}] " if transcript.layout.timestamps else ""
        yield time, one_line(each.speaker or _NOBODY), each.text


def _heading(transcript: Transcript) -> tuple[str, str]:
    return one_line(transcript.layout.title or ""), one_line(transcript.layout.date or "")


def format_text(transcript: Transcript) -> str:
    heading = "".join(f"{line}\n" for line in _heading(transcript) if line)
    return "\n".join(filter(None, [heading, *(f"{time}{who}: {text}\n" for time, who, text in _shown(transcript))]))


def format_markdown(transcript: Transcript) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"[\\`*_\[\]<~$]|&(?=#?\w+;)", r"\\\g<0>", text)

    title, date = map(escaped, _heading(transcript))
    title = re.sub(r"#(?=#*$)", r"\\#", title)  # A heading drops those at its end.
    date = re.sub(r"^(\d+(?=[.)](?: |$))|(?=[#>+-]))", r"\1\\", date)  # Such as "1. Mai", which would open a list.
    lines = [f"{time}**{escaped(who)}:** {escaped(text)}\n" for time, who, text in _shown(transcript)]
    return "\n".join(filter(None, [title and f"# {title}\n", date and f"{date}\n", *lines]))


def format_docx(transcript: Transcript) -> bytes:
    return docx_file(*_heading(transcript), _shown(transcript))


def format_srt(transcript: Transcript) -> str:
    def shown(cue: Cue) -> str:
        words = _SRT_MARKUP.sub(lambda markup: srt_text(markup[0]), "\n".join(_lines(cue)))
        words = _LIKE_A_TIMING.sub("\N{WORD JOINER}", words)  # Unseen, and keeps the line from opening a cue.
        return f"{srt_text(cue.speaker)}: {words}" if cue.speaker else words

    return srt_file(_subtitles(transcript.cues, shown))


def format_vtt(transcript: Transcript) -> str:
    def shown(cue: Cue) -> str:
        words = html.escape("\n".join(_lines(cue)), quote=False)
        return f"<v {vtt_text(cue.speaker)}>{words}" if cue.speaker else words

    return vtt_file(_subtitles(transcript.cues, shown))


def _subtitles(cues: list[Cue], shown: Callable[[Cue], str]) -> list[tuple[float, float, str]]:
    cues = [cue for cue in cues if _lines(cue)]
    subtitles = []
    for index, cue in enumerate(cues):
        end = cue.end
        if end - cue.start < 0.002:
            room = cues[index + 1].start - cue.start if index + 1 < len(cues) else 0
            end = cue.start + (room if 0.002 <= room < _SHOWN_SECONDS else _SHOWN_SECONDS)
        subtitles.append((cue.start, end, shown(cue)))
    return subtitles


def _lines(cue: Cue) -> list[str]:
    """The lines that hold something: an empty one would end a subtitle."""
    return [line for line in map(str.strip, _CONTROLS.sub(" ", cue.text).split("\n")) if line]


def format_json(transcript: Transcript) -> str:
    """Whisper's layout, with a `speaker` on each segment and word, and whatever else the source held."""
    heading = {key: text for key, text in zip(("title", "date"), _heading(transcript), strict=True) if text}
    content = {**transcript.extra, **heading, "segments": list(map(cue_map, transcript.cues))}
    for key, entries in transcript.other_lists.items():
        content[key] = [{**entry.extra, "speaker": entry.speaker} for entry in entries]
    json.dump(content, text := io.StringIO(), ensure_ascii=False, indent=1)  # `dumps` takes ten times the memory.
    return _SURROGATES.sub("\ufffd", text.getvalue()) + "\n"


def cue_map(cue: Cue, text_key: str = "text") -> dict[str, Any]:
    values = {**cue.extra, "start": cue.start, "end": cue.end, text_key: cue.text, "speaker": cue.speaker}
    if cue.channel:
        values["channel"] = cue.channel
    return {**values, "words": [cue_map(word, "word") for word in cue.words]} if cue.words else values


WRITERS: dict[str, Writer] = {
    ".json": format_json,
    ".srt": format_srt,
    ".vtt": format_vtt,
    ".txt": format_text,
    ".md": format_markdown,
    ".docx": format_docx,
}


def writer_named(name: str) -> Writer:
    if f".{name}" not in WRITERS:
        raise LcmStreamError(f"a transcript's format must be one of {', '.join(key[1:] for key in WRITERS)}")
    if name == "docx":  # Now, and not after the work.
        require_extra("docx", "docx")
    return WRITERS[f".{name}"]


def writer_for(path: Path) -> Writer:
    """The function that gives a transcript's file, in the format that the path's ending names."""
    if path.suffix.lower() not in WRITERS:
        raise LcmStreamError(f"{path} must end in one of {', '.join(WRITERS)}")
    return writer_named(path.suffix.lower()[1:])
