"""Transcribes one uploaded file, into the job's `result`, in the layouts of OpenAI's API."""

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, product
from pathlib import Path
from string import ascii_uppercase
from typing import Any

from lcm_stream.clients.web.job_process import Job, run
from lcm_stream.clients.words.choice import WhisperChoice
from lcm_stream.clients.words.recording import labelled, recognise_recording
from lcm_stream.clients.words.whisper import SCORES
from lcm_stream.engine.offline.diarize import Diarization, OfflineSystem
from lcm_stream.engine.offline.verify import voice_statistics
from lcm_stream.engine.voices.folder import LEAST_VOICE_SECONDS, store_voice
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Turn
from lcm_stream.files.audio.reading import open_audio
from lcm_stream.files.transcripts.attach import attach_speakers
from lcm_stream.files.transcripts.punctuation import joined
from lcm_stream.files.transcripts.transcript import Cue, Transcript, recognised
from lcm_stream.files.transcripts.writing import format_srt, format_vtt, paragraphs
from lcm_stream.models.loading import load_model
from lcm_stream.settings import Settings

_LEAST_REFERENCE = 1.0  # Seconds of speech.


def transcribe(job: Job) -> None:
    whisper = WhisperChoice(**job["whisper"]).load()
    system = OfflineSystem(Settings.from_map(job["settings"]), job["model"], _voices(job))
    with open_audio(job["audio"]) as source, labelled(source, system) as (found, blocks):
        cues = list(recognise_recording(blocks, found.turns, whisper))
    transcript = attach_speakers(recognised(cues), _lettered(found))
    render = _as_events if job["stream"] else _as_answer
    Path(job["result"]).write_bytes(render(transcript, found.duration, job).encode(errors="replace"))


def _voices(job: Job) -> Path | None:
    """Return the server's voices, or those of the request's known speakers, which are kept only for this job."""
    if not job["known"]:
        return job["voices"] and Path(job["voices"])
    folder, model = Path(job["temporary"], "voices"), load_model(job["model"])
    for name, path in job["known"]:
        job["names"][path] = f"the reference of {name}"
        with open_audio(path) as source:
            statistics = voice_statistics(source.chunks, source.sample_rate, model)
        if (seconds := float(statistics[-1])) < _LEAST_REFERENCE:
            raise LcmStreamError(f"{path} has {seconds:.1f} s of speech; give 2 to 10 s", "invalid_value")
        # OpenAI takes shorter clips than an enrolment does. Statistics add up, so such a clip counts as repeated.
        store_voice(folder, name, statistics * math.ceil(LEAST_VOICE_SECONDS / seconds), model)
    return folder


def _lettered(found: Diarization) -> list[Turn]:
    """Return the turns, with A, B and so on for those who have no name."""
    names = {turn.name for turn in found.turns}
    letters = ("".join(each) for length in count(1) for each in product(ascii_uppercase, repeat=length))
    unnamed = dict.fromkeys(turn.speaker for turn in found.turns if not turn.name)
    given = dict(zip(unnamed, (letter for letter in letters if letter not in names), strict=False))
    return [replace(turn, name=turn.name or given[turn.speaker]) for turn in found.turns]


def _as_answer(transcript: Transcript, duration: float, job: Job) -> str:
    cues, text = transcript.cues, _text(transcript)
    if job["format"] in ("srt", "vtt"):
        plain = Transcript([replace(cue, speaker=None) for cue in cues])
        return format_srt(plain) if job["format"] == "srt" else format_vtt(plain)
    if job["format"] == "text":
        return f"{text}\n"
    answer: dict[str, Any] = {"text": text, "usage": {"type": "duration", "seconds": math.ceil(duration)}}
    if job["format"] == "diarized_json":
        answer |= {"task": "transcribe", "duration": duration, "segments": list(_diarized_segments(cues))}
    if job["format"] == "verbose_json":
        answer |= {"task": "transcribe", "duration": duration, "language": transcript.extra.get("language", "")}
        if "segment" in job["granularities"]:
            answer["segments"] = [_verbose_segment(number, cue) for number, cue in enumerate(cues)]
        if "word" in job["granularities"]:
            answer["words"] = [_timed(word) | {"word": word.text.strip()} for cue in cues for word in cue.words]
    return json.dumps(answer, ensure_ascii=False)


def _as_events(transcript: Transcript, _: float, job: Job) -> str:
    text = _text(transcript)
    events = [{"type": "transcript.text.delta", "delta": text}]
    if job["format"] == "diarized_json":
        events = list(_diarized_segments(transcript.cues))
    return "".join(
        f"data: {json.dumps(each)}\n\n" for each in [*events, {"type": "transcript.text.done", "text": text}]
    )


def _text(transcript: Transcript) -> str:
    return joined(paragraph.text for paragraph in paragraphs(transcript.cues))


def _diarized_segments(cues: list[Cue]) -> Iterator[dict[str, Any]]:
    for number, cue in enumerate(cues):
        yield {"type": "transcript.text.segment", "id": f"seg_{number}", **_timed(cue), "text": cue.text}


def _verbose_segment(number: int, cue: Cue) -> dict[str, Any]:
    scores = {score: cue.extra[score] for score in SCORES}
    return {"id": number, "seek": 0, **_timed(cue), "text": cue.text, "tokens": [], **scores}


def _timed(cue: Cue) -> dict[str, Any]:
    return {"start": cue.start, "end": cue.end, "speaker": cue.speaker or "unknown"}


if __name__ == "__main__":
    run(transcribe)
