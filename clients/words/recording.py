"""Who said what in a whole recording."""

import heapq
import math
import tempfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, chain, islice, pairwise
from typing import IO

import numpy as np

from lcm_stream.audio.blocks import BlockCutter
from lcm_stream.audio.channels.routing import Router
from lcm_stream.audio.packing import read_blocks, write_block
from lcm_stream.base.arrays import Floats
from lcm_stream.clients.words.utterances import Utterance, UtteranceCutter
from lcm_stream.clients.words.whisper import WINDOW_SECONDS, Whisper, in_windows
from lcm_stream.engine.offline.diarize import OfflineSystem
from lcm_stream.events import Turn
from lcm_stream.files.audio.source import AudioSource
from lcm_stream.files.transcripts.attach import attach_speakers
from lcm_stream.files.transcripts.transcript import Cue, Transcript

_PAUSE = 0.5
_STEP_BLOCKS = 20


def transcribe_recording(
    source: AudioSource, system: OfflineSystem, whisper: Whisper
) -> Iterator[tuple[Transcript, float]]:
    """Yield the transcript piece by piece, each with the share of the recording that is then done.

    The audio waits in a temporary file while it is diarized, since a pipe can be read only once. Channels that have
    their own people are recognised apart, so that words spoken at the same time are all kept.
    """
    with tempfile.TemporaryFile() as spool:
        turns = sorted(system.run(_spooled(source, spool), source.sample_rate).turns, key=lambda turn: turn.start)
        last_end = max((turn.end for turn in turns), default=0)
        channels = dict.fromkeys(turn.channel for turn in turns)
        each = [_windows(spool, [turn for turn in turns if turn.channel == channel]) for channel in channels]
        waiting: list[Cue] = []
        windows = chain(heapq.merge(*each, key=lambda pair: pair[0][0].start), [([], [])])
        for (window, own), (following, _) in pairwise(windows):
            waiting += attach_speakers(Transcript(whisper.recognise(window)), own).cues
            if len(channels) > 1:
                waiting.sort(key=lambda cue: cue.start)
            known_until = following[0].start if following else math.inf
            ready = bisect_right(waiting, known_until, key=lambda cue: cue.start)
            piece, waiting = waiting[:ready], waiting[ready:]
            yield Transcript(piece), min(known_until / last_end, 1)


def _spooled(source: AudioSource, spool: IO[bytes]) -> Iterator[Floats]:
    blocks = BlockCutter(source.sample_rate)
    for chunk in source.chunks:
        for block in blocks.push(chunk):
            write_block(spool, block)
        yield chunk
    for block in blocks.flush():
        write_block(spool, block)


def _windows(spool: IO[bytes], turns: list[Turn]) -> Iterator[tuple[list[Utterance], list[Turn]]]:
    """Yield what Whisper is to hear for turns that are all of one channel, or of none; each time with those turns."""
    channel = turns[0].channel
    router = Router("separate" if channel else "mix")
    blocks = (router.push(block).signals[(channel or 1) - 1] for block in read_blocks(spool))
    return ((window, turns) for window in in_windows(_utterances(blocks, turns)))


def _utterances(blocks: Iterator[Floats], turns: Sequence[Turn]) -> Iterator[Utterance]:
    cutter = UtteranceCutter(_PAUSE, WINDOW_SECONDS)
    starts, ends = [turn.start for turn in turns], list(accumulate((turn.end for turn in turns), max))
    ended = False
    while not ended:
        cutter.push(np.ravel(step := list(islice(blocks, _STEP_BLOCKS))))
        ended = len(step) < _STEP_BLOCKS
        held = turns[bisect_right(ends, cutter.start) : bisect_left(starts, cutter.end)]
        yield from cutter.cut(held, cutter.end, cutter.end, ended)
