"""The library on samples in memory: python label_an_array.py AUDIO"""

import sys

import soundfile

import lcm_stream

samples, rate = soundfile.read(sys.argv[1])
diarizer, timeline = lcm_stream.Diarizer(sample_rate=rate), lcm_stream.Timeline()

for start in range(0, len(samples), 4096):  # Chunks of any size give the same events.
    for event in diarizer.push(samples[start : start + 4096]):
        timeline.add(event)
for event in diarizer.flush():
    timeline.add(event)

for turn in timeline.turns():
    print(f"{turn.start:.2f} {turn.end:.2f} {turn.speaker}")
