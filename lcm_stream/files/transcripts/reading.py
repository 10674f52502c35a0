"""Reads a transcript from a file: a recogniser's JSON or table, or subtitles."""

import re
from pathlib import Path
from typing import Any

from lcm_stream.base.text import decode_text, numbered_lines, parse_json, read_bytes, read_text
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.transcripts.recognisers import parse_result
from lcm_stream.files.transcripts.subtitles import parse_subtitles
from lcm_stream.files.transcripts.transcript import Transcript


def read_transcript(path: Path, encoding: str | None = None) -> Transcript:
    """The file's ending says what it holds. `encoding` is used if it is not Unicode."""
    match path.suffix.lower():
        case ".srt" | ".vtt":
            return Transcript(parse_subtitles(read_text(path, encoding), str(path)))
        case ".json":
            content = parse_json(_json_text(path, encoding), str(path))
        case ".jsonl":
            lines = numbered_lines(read_text(path, encoding))
            content = [parse_json(line, f"{path}, line {number},") for number, line in lines if line.strip()]
        case ".tsv" | ".csv":
            content = _table_segments(read_text(path, encoding), str(path))
        case _:
            raise LcmStreamError(f"{path} must be a transcript with times: .json, .jsonl, .tsv, .csv, .srt or .vtt")
    return parse_result(content, str(path))


def _json_text(path: Path, encoding: str | None) -> str:
    data = read_bytes(path)
    if encoding is None and b'"systeminfo"' in data[:100]:
        # whisper.cpp writes UTF-8, but parts a letter's bytes between tokens. They are joined once it is parsed.
        return data.decode("utf-8-sig", "surrogateescape")
    return decode_text(data, str(path), encoding)


def _table_segments(text: str, name: str) -> list[dict[str, Any]]:
    """The rows of Whisper's TSV or whisper.cpp's CSV. Both count whole milliseconds; fractions mean seconds."""
    lines = ((number, line) for number, line in numbered_lines(text) if line.strip(' \t;,"'))
    header = next((line for _, line in lines if re.match(r"\W*start\W+end\W.*text\W*$", line, re.IGNORECASE)), None)
    if header is None:
        raise LcmStreamError(f"{name} needs a header with the columns start, end and text")
    delimiter = next((mark for mark in "\t;," if mark in header), " ")
    columns = len(re.findall(r"\w+", header))
    rows = []
    for number, line in lines:
        if line == header:
            continue
        # The text is last, and is not always quoted as a CSV parser needs.
        cells = [cell.strip() for cell in line.split(delimiter, columns - 1)]
        if len(cells) < 2:
            raise LcmStreamError(f"{name}, line {number}: expected a start, an end and text")
        words = cells[-1] if len(cells) == columns else ""
        if re.fullmatch(r'"(?:[^"]|"")*"', words) and (delimiter != "\t" or '""' in words or cells[0][:1] == '"'):
            words = words[1:-1].replace('""', '"')
        rows.append((cells[0].strip('"'), cells[1].strip('"'), words))
    if all(start.isdecimal() and end.isdecimal() for start, end, _ in rows):
        return [{"start": float(start) / 1000, "end": float(end) / 1000, "text": words} for start, end, words in rows]
    return [{"start": start, "end": end, "text": words} for start, end, words in rows]
