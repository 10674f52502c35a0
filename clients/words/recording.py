"""The words of a whole recording."""

import heapq
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import IO

import numpy as np

from lcm_stream.audio.blocks import BlockCutter
from lcm_stream.audio.channels.routing import Router
from lcm_stream.audio.packing import read_blocks, write_block
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.clients.words.utterances import quietest
from lcm_stream.clients.words.whisper import Whisper
from lcm_stream.engine.offline.diarize import Diarization, OfflineSystem
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.events import Turn
from lcm_stream.files.audio.source import AudioSource
from lcm_stream.files.transcripts.transcript import Cue

Blocks = Callable[[], Iterable[Floats]]  # Gives a recording's blocks from its start, each time that it is called.

# Whisper gets a section at a time, which bounds its memory, and how long it can repeat one mistake. In seconds.
SECTION, _SEARCH, _PAUSE = 330, 30, 0.5


@contextmanager
def labelled(source: AudioSource, system: OfflineSystem) -> Iterator[tuple[Diarization, Blocks]]:
    """Give a recording's labels and its audio, which waits in a temporary file since a pipe can be read only once."""
    with _naming_the_folder():
        spool = tempfile.TemporaryFile()  # noqa: SIM115
    try:
        found = system.run(_spooled(source, spool), source.sample_rate)
        if found.note:
            warn(found.note)
        yield found, lambda: read_blocks(spool)
    finally:
        with suppress(OSError):  # On a full disk, closing tries the failed write again.
            spool.close()


def recognise_recording(
    blocks: Blocks, turns: Sequence[Turn], whisper: Whisper, done: Mapping[int | None, float] | None = None
) -> Iterator[Cue]:
    """Yield the cues in order, with no speakers yet. `done` has the time at which to take up each channel.

    Channels that have their own people are recognised apart, so that words spoken at the same time are all kept.
    """

    def cues_of(channel: int | None) -> Iterator[Cue]:
        router, own = Router("separate" if channel else "mix"), whisper.for_another_stream()
        signal = (router.push(block).signals[(channel or 1) - 1] for block in blocks())
        for start, samples in sections(signal, (done or {}).get(channel, 0.0)):
            yield from own.recognise(samples, start, channel)

    return heapq.merge(*map(cues_of, dict.fromkeys(turn.channel for turn in turns)), key=lambda cue: cue.start)


def sections(signal: Iterable[Floats], start: float) -> Iterator[tuple[float, Floats]]:
    """Yield the signal from `start` on, in sections that end in a pause, each with the time of its first sample."""
    first = round(start * SAMPLE_RATE)
    held: list[Floats] = []
    heard = 0
    for samples in signal:
        if heard + len(samples) > first:
            held.append(samples[max(first - heard, 0) :])
        heard += len(samples)
        if heard - first >= SECTION * SAMPLE_RATE:
            section, searched = np.concatenate(held), _SEARCH * SAMPLE_RATE
            cut = len(section) - searched + quietest(section[-searched:], _PAUSE)
            yield first / SAMPLE_RATE, section[:cut]
            held, first = [section[cut:]], first + cut
    if heard > first:
        yield first / SAMPLE_RATE, np.concatenate(held)


def _spooled(source: AudioSource, spool: IO[bytes]) -> Iterator[Floats]:
    cutter = BlockCutter(source.sample_rate)

    def keep(blocks: Iterable[Floats]) -> None:
        with _naming_the_folder():
            for block in blocks:
                write_block(spool, block)
            spool.flush()

    for chunk in source.chunks:
        keep(cutter.push(chunk))
        yield chunk
    keep(cutter.flush())


@contextmanager
def _naming_the_folder() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        problem = f"cannot keep the audio in the temporary folder {tempfile.tempdir}: {error.strerror}"
        raise LcmStreamError(f"{problem}; set TMPDIR to a folder with room", "no_room") from None
