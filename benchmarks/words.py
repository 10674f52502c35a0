"""Whether `transcribe` gives each word to its speaker, and what it costs beside Whisper alone.

    python -m benchmarks.words [WHISPER]

The control is faster-whisper with its own defaults on the whole file, and then `attach`. The default model is tiny.en.
"""

import difflib
import sys
import time
from collections import Counter
from dataclasses import asdict
from functools import cache
from itertools import pairwise

import numpy as np
from faster_whisper import WhisperModel

from benchmarks.cases import case
from benchmarks.data import Meeting, meetings
from benchmarks.report import machine, publish, table
from lcm_stream import Settings, diarize
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.base.threads import one_blas_thread
from lcm_stream.clients.words.choice import WhisperChoice
from lcm_stream.clients.words.recording import labelled, recognise_recording
from lcm_stream.clients.words.whisper import SETTINGS
from lcm_stream.engine.offline.diarize import OfflineSystem
from lcm_stream.files.audio.source import AudioSource
from lcm_stream.files.transcripts.attach import attach_speakers
from lcm_stream.files.transcripts.punctuation import ends_sentence
from lcm_stream.files.transcripts.recognisers import parse_result
from lcm_stream.files.transcripts.transcript import Transcript
from lcm_stream.files.transcripts.writing import paragraphs
from tests.support.words import TINY_EN

MODEL = sys.argv[1] if sys.argv[1:] else str(TINY_EN)
INTERVIEWS, MINUTES = ("CAR0004", "GAS0001", "MSK0001"), 5


def whisper_alone(samples: Floats, **settings: object) -> Transcript:
    segments, _ = WhisperModel(MODEL, "cpu", compute_type="int8", cpu_threads=1).transcribe(samples, **settings)
    return parse_result([asdict(segment) for segment in segments], "Whisper")


def control(samples: Floats) -> Transcript:
    return attach_speakers(whisper_alone(samples, word_timestamps=True), diarize(samples))


def transcribe(samples: Floats, layout: str = "auto") -> Transcript:
    frames = samples.reshape(len(samples), -1)
    source = AudioSource(SAMPLE_RATE, frames.shape[1], iter(np.array_split(frames, len(frames) // SAMPLE_RATE)))
    with labelled(source, OfflineSystem(Settings(layout=layout), None)) as (found, blocks):
        cues = list(recognise_recording(blocks, found.turns, WhisperChoice(MODEL).load()))
    return attach_speakers(Transcript(cues), found.turns)


def on_two_channels(meeting: Meeting) -> Floats:
    sides = np.random.default_rng(0).normal(0, 1e-4, (len(meeting.samples()), 2)).astype(np.float32)
    for turn in meeting.turns:
        span = slice(round(turn.start * SAMPLE_RATE), round(turn.end * SAMPLE_RATE))
        sides[span, "AB".index(turn.speaker)] = meeting.samples()[span]
    return sides


def plain(word: str) -> str:
    return "".join(filter(str.isalnum, word.lower()))


@cache
def said_in(meeting: Meeting) -> list[tuple[str, int]]:
    """Return each word with the number of its turn. Whisper hears each true turn alone, so no time is trusted."""
    model, said = WhisperModel(MODEL, "cpu", compute_type="int8", cpu_threads=1), []
    for number, turn in enumerate(meeting.turns):
        samples = meeting.samples()[round(turn.start * SAMPLE_RATE) : round(turn.end * SAMPLE_RATE)]
        segments, _ = model.transcribe(samples, beam_size=1, temperature=0)
        said += [(plain(word), number) for segment in segments for word in segment.text.split()]
    return said


def misplaced(transcript: Transcript, meeting: Meeting) -> Counter[str]:
    """Count the words that both hearings share, and those of them with the wrong speaker or in the wrong paragraph."""
    heard = [(plain(word), each) for each in paragraphs(transcript.cues) for word in each.text.split()]
    said, turns = said_in(meeting), meeting.turns
    matcher = difflib.SequenceMatcher(None, [word for word, _ in heard], [word for word, _ in said], autojunk=False)
    pairs = [
        (heard[first + step][1], turns[said[other + step][1]])
        for first, other, length in matcher.get_matching_blocks()
        for step in range(length)
    ]
    votes = Counter((paragraph.speaker, turn.speaker) for paragraph, turn in pairs)
    right = {pair for pair, _ in votes.most_common(2)}
    wrong = sum((p.speaker, t.speaker) not in right or p.start > t.end or p.end < t.start for p, t in pairs)
    return Counter(words=len(pairs), wrong=wrong)


def cut_sentences(transcript: Transcript) -> str:
    changes = list(pairwise(paragraphs(transcript.cues)))
    return f"{sum(not ends_sentence(before.text) for before, _ in changes)} of {len(changes)}"


def main() -> None:
    def wrong(counts: list[Counter[str]]) -> str:
        return "{wrong} of {words}".format_map(sum(counts, Counter()))

    talks = case("turn_words", ("quick", "paused"))
    ours, theirs = ([misplaced(way(talk.samples()), talk) for talk in talks] for way in (transcribe, control))
    apart = [misplaced(transcribe(on_two_channels(talk), "separate"), talk) for talk in talks]
    rows = [
        ("Words in the wrong turn, in six read dialogues", wrong(ours), wrong(theirs)),
        ("The same, with a channel for each person", wrong(apart), ""),
    ]
    seconds = Counter[str]()
    for interview in (each for each in meetings("interviews") if each.name in INTERVIEWS):
        samples, began = interview.samples()[: MINUTES * 60 * SAMPLE_RATE], time.process_time()
        transcript, between = transcribe(samples), time.process_time()
        whisper_alone(samples, **SETTINGS)
        seconds.update(ours=between - began, alone=time.process_time() - between)
        title = f"Paragraphs that end inside a sentence, in {MINUTES} minutes of the interview {interview.name}"
        rows.append((title, cut_sentences(transcript), cut_sentences(control(samples))))
    ratio = f"{seconds['ours']:.0f} s / {seconds['alone']:.0f} s = {seconds['ours'] / seconds['alone']:.2f}"
    rows.append((f"CPU time, over that of faster-whisper with the same settings, on {machine()}", ratio, ""))
    publish("words.md", "words", table(("Measure", "`transcribe`", "Whisper, then `attach`"), rows))


if __name__ == "__main__":
    with one_blas_thread():
        main()
