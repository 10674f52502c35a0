"""Transcripts that have speakers already, and so can stand for labels too."""

from dataclasses import replace
from pathlib import Path

from lcm_stream.base.text import parse_json, read_text
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Turn
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.labels.readers import read_labels
from lcm_stream.files.transcripts.reading import read_transcript
from lcm_stream.files.transcripts.transcript import Cue, Transcript
from lcm_stream.timeline import JoinedTurns


def read_labels_or_transcript(path: Path, tier: str = "final", encoding: str | None = None) -> Labels | Transcript:
    """Return what the file holds. A transcript keeps the speakers and the channels that its JSON gives."""
    if not _holds_words(path, encoding):
        return read_labels(path, tier, encoding)
    transcript = read_transcript(path, encoding)
    return replace(transcript, cues=list(map(_with_its_speaker, transcript.cues)))


def labels_of(transcript: Transcript, recording: str) -> Labels:
    cues = sorted(transcript.cues, key=lambda cue: cue.start)
    turns = (Turn(c.start, c.end, c.speaker, channel=c.channel) for c in cues if c.speaker and c.start < c.end)
    return Labels(recording, JoinedTurns(turns).turns)


def _holds_words(path: Path, encoding: str | None) -> bool:
    suffix = path.suffix.lower()
    if suffix not in (".json", ".jsonl"):
        return suffix in (".srt", ".vtt", ".tsv")
    try:
        text = read_text(path, encoding).lstrip()
        content = parse_json(text if suffix == ".json" else text.partition("\n")[0], str(path))
    except LcmStreamError:
        return False  # The reader of labels says what is wrong.
    if not isinstance(content, dict):
        return isinstance(content, list)
    return "turns" not in content and bool(content.keys() & {"segments", "transcription", "chunks", "words", "text"})


def _with_its_speaker(cue: Cue, whole: str | None = None) -> Cue:
    speaker, channel = cue.extra.get("speaker"), cue.extra.get("channel")
    speaker = whole if speaker in (None, "") else str(speaker)
    channel = channel if type(channel) is int and channel > 0 else None
    return replace(cue, speaker=speaker, channel=channel, words=[_with_its_speaker(w, speaker) for w in cue.words])
