"""Reads a transcript from a file: a recogniser's JSON or table, or subtitles."""

from pathlib import Path
from statistics import fmean
from typing import Any

from lcm_stream.base.tables import headed_rows
from lcm_stream.base.text import decode_text, numbered_lines, parse_json, read_bytes, read_text
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.files.transcripts.entries import parse_time
from lcm_stream.files.transcripts.recognisers import parse_result
from lcm_stream.files.transcripts.subtitles import parse_subtitles
from lcm_stream.files.transcripts.transcript import Transcript

_LEAST_MILLISECONDS = 100  # No segment is so short in milliseconds, or so long in seconds.


def read_transcript(path: Path, encoding: str | None = None) -> Transcript:
    """Return a file's transcript. Its ending says what it holds, and `encoding` is used if it is not Unicode."""
    transcript = _read(path, encoding)
    if not any(cue.text.strip() for cue in transcript.cues):
        warn(f"{path} holds no text")
    return transcript


def _read(path: Path, encoding: str | None) -> Transcript:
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
    """The rows of Whisper's TSV or whisper.cpp's CSV, which count milliseconds, or of a table in seconds."""
    segments: list[dict[str, Any]] = []
    for where, row in headed_rows(text, name, ("start", "end", "text")):
        start, end = parse_time(row["start"], f"{where}: the start"), parse_time(row["end"], f"{where}: the end")
        if not start <= end:
            raise LcmStreamError(f"{where}: expected a start, and an end that is not before it")
        segments.append({"start": start, "end": end, "text": row["text"]})
    is_whole = all(segment[key] % 1 == 0 for segment in segments for key in ("start", "end"))
    if (
        segments
        and is_whole
        and fmean(segment["end"] - segment["start"] for segment in segments) >= _LEAST_MILLISECONDS
    ):
        return [segment | {"start": segment["start"] / 1000, "end": segment["end"] / 1000} for segment in segments]
    return segments
