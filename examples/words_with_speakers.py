"""python words_with_speakers.py AUDIO WHISPER: prints each word with its speaker, as soon as that is final.

Any recogniser that times its words can stand in for faster-whisper, and a Subscriber's events for the Diarizer's.
"""

import sys

import soundfile
import soxr
from faster_whisper import WhisperModel

import lcm_stream

RATE = 16000


def show(words: list[lcm_stream.Word]) -> None:
    for word in words:
        print(f"{word.start:.2f} {word.end:.2f} {word.speaker} {word.text.strip()}")


samples, rate = soundfile.read(sys.argv[1], dtype="float32", always_2d=True)
audio = soxr.resample(samples.mean(axis=1), rate, RATE)
segments, _ = WhisperModel(sys.argv[2], "cpu", compute_type="int8").transcribe(audio, word_timestamps=True)
diarizer, labeller, pushed = lcm_stream.Diarizer(RATE), lcm_stream.WordLabeller(), 0
for segment in segments:
    show(labeller.add_words(lcm_stream.Word(word.start, word.end, word.word) for word in segment.words))
    until = max(pushed, int(segment.end * RATE))
    show(labeller.add_events(diarizer.push(audio[pushed:until])))
    pushed = until
show(labeller.add_events(diarizer.push(audio[pushed:]) + diarizer.flush()))
