"""The project's synthetic conversation, and ways to run and judge the engine on it."""

from functools import cache
from pathlib import Path

import numpy as np

from lcm_stream import Diarizer, Timeline
from lcm_stream.clients.cli.demo import CONVERSATION
from lcm_stream.files.audio.reading import read_mono
from lcm_stream.files.labels.readers import read_labels
from lcm_stream.scoring.der import diarization_errors

RATE = 16_000
REFERENCE_FILE = Path(__file__).parents[1] / "data" / "conversation.rttm"
REFERENCE = read_labels(REFERENCE_FILE).turns


@cache
def conversation():
    samples = read_mono(CONVERSATION)
    samples.flags.writeable = False
    return samples


def voice(name):
    """All that one of slt, rms and awb says."""
    spans = [(int(turn.start * RATE), int(turn.end * RATE)) for turn in REFERENCE if turn.speaker == name]
    return np.concatenate([conversation()[start:end] for start, end in spans])


def run(samples, rate=RATE, settings=None, **options):
    diarizer = Diarizer(rate, settings, **options)
    return diarizer.push(samples) + diarizer.flush()


def of_type(events, kind):
    return [event for event in events if event.type == kind]


def turns_of(events, tier="final"):
    return Timeline(events).turns(tier)


def der(turns, reference=REFERENCE):
    return diarization_errors(reference, turns).percent()["der"]


def speakers_in(turns):
    return {turn.speaker for turn in turns}


def assert_tiles(events, duration):
    finals = of_type(events, "final")
    edges = [0.0, *(final.end for final in finals)]
    assert [final.start for final in finals] == edges[:-1]
    assert abs(edges[-1] - duration) < 1e-5
    assert all(final.start <= turn.start < turn.end <= final.end for final in finals for turn in final.turns)
