"""Calls on two channels, made from the synthetic conversation."""

import numpy as np
from scipy import signal

from tests.support.audio import RATE, REFERENCE, conversation

SECONDS = 22  # All three have spoken by then.
TURNS = [turn for turn in REFERENCE if turn.end <= SECONDS]


def side(*names):
    """The conversation with only these people's turns, over faint hiss."""
    samples = np.random.default_rng(len(names[0]) + ord(names[0][0])).normal(0, 1e-4, SECONDS * RATE)
    for turn in TURNS:
        span = slice(int(turn.start * RATE), int(turn.end * RATE))
        samples[span] += conversation()[span] * (turn.speaker in names)
    return samples.astype(np.float32)


def call(leakage=0.0):
    """slt is on the first channel, and rms and awb on the second."""
    sides = np.column_stack([side("slt"), side("rms", "awb")])
    return sides + leakage * sides[:, ::-1]


def with_echo(samples, delay, since=0):
    """The second channel comes back into the first from a loudspeaker in a room, as loud as it left."""
    room = np.random.default_rng(1).normal(0, 0.03, 4000) * np.exp(-np.arange(4000) / 900)
    room[0] = 0.7
    played = samples[:, 1] * (np.arange(len(samples)) >= since * RATE)
    echo = signal.oaconvolve(played, np.concatenate([np.zeros(int(delay * RATE)), room]))[: len(samples)]
    return (samples + np.outer(echo, [1, 0])).astype(np.float32)


def in_a_room():
    """Each voice reaches two microphones with a delay of its own."""
    delays = {"slt": -6, "rms": 0, "awb": 7}
    return sum(np.column_stack([side(name), np.roll(side(name), delay)]) for name, delay in delays.items())


def channels_of(turns):
    return {(turn.speaker, turn.channel) for turn in turns}
