"""Who said what in a whole recording."""

import tempfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import IO

import numpy as np

from lcm_stream.audio.blocks import BlockCutter
from lcm_stream.audio.mixing import Mixer
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.clients.words.utterances import Utterance, UtteranceCutter
from lcm_stream.clients.words.whisper import WINDOW_SECONDS, Whisper, in_windows
from lcm_stream.engine.offline.diarize import OfflineSystem
from lcm_stream.events import Turn
from lcm_stream.files.audio.source import AudioSource
from lcm_stream.files.transcripts.attach import attach_speakers
from lcm_stream.files.transcripts.transcript import Transcript

_PAUSE = 0.5
_STEP_BYTES = 4 * 10 * SAMPLE_RATE


def transcribe_recording(
    source: AudioSource, system: OfflineSystem, whisper: Whisper
) -> Iterator[tuple[Transcript, float]]:
    """Yield the transcript piece by piece, each with the share of the recording that is then done.

    The audio waits in a temporary file while it is diarized, since a pipe can be read only once.
    """
    with tempfile.TemporaryFile() as spool:
        turns = system.run(_spooled(source, spool), source.sample_rate).turns
        spool.seek(0)
        turns = sorted(turns, key=lambda turn: turn.start)
        last_end = max((turn.end for turn in turns), default=0)
        for window in in_windows(_utterances(spool, turns)):
            done = min((window[-1].start + window[-1].seconds) / last_end, 1)
            yield attach_speakers(Transcript(whisper.recognise(window)), turns), done


def _spooled(source: AudioSource, spool: IO[bytes]) -> Iterator[Floats]:
    blocks, mixer = BlockCutter(source.sample_rate), Mixer()
    for chunk in source.chunks:
        spool.writelines(mixer.push(block).tobytes() for block in blocks.push(chunk))
        yield chunk
    spool.writelines(mixer.push(block).tobytes() for block in blocks.flush())


def _utterances(spool: IO[bytes], turns: Sequence[Turn]) -> Iterator[Utterance]:
    cutter = UtteranceCutter(_PAUSE, WINDOW_SECONDS)
    starts, ends = [turn.start for turn in turns], list(accumulate((turn.end for turn in turns), max))
    ended = False
    while not ended:
        cutter.push(np.frombuffer(data := spool.read(_STEP_BYTES), np.float32))
        ended = len(data) < _STEP_BYTES
        held = turns[bisect_right(ends, cutter.start) : bisect_left(starts, cutter.end)]
        yield from cutter.cut(held, cutter.end, cutter.end, ended)
