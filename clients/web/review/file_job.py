"""Labels and transcribes one file for the page, in a process of its own, which can be stopped.

The file is standard input, and the job is the one argument, as JSON. What is found goes to standard output as it comes,
in msgpack pairs of a kind and a value.
"""

import json
import os
import sys
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import msgpack
import numpy as np

from lcm_stream.audio.blocks import BlockCutter
from lcm_stream.audio.mixing import Mixer
from lcm_stream.base.arrays import Floats
from lcm_stream.clients.words.recording import transcribe_recording
from lcm_stream.clients.words.whisper import Whisper
from lcm_stream.engine.offline.diarize import Diarization, OfflineSystem
from lcm_stream.errors import LcmStreamError, warn, warnings_sent_to
from lcm_stream.files.audio.reading import STANDARD_INPUT, open_audio
from lcm_stream.files.audio.source import AudioSource
from lcm_stream.settings import Settings

_BEAM_SIZE = 5


class _ReportingSystem(OfflineSystem):
    """Reports the labels as soon as they are known, which is long before the words."""

    def run(self, *arguments: Any, **options: Any) -> Diarization:
        found = super().run(*arguments, **options)
        if found.note:
            warn(found.note)
        _report("labels", {"turns": list(map(asdict, found.turns)), "duration": found.duration})
        return found


def _work(job: dict[str, Any]) -> None:
    system = _ReportingSystem(Settings.from_map(job["settings"]), job["model"], job["voices"])
    with open_audio(STANDARD_INPUT) as opened:
        source = replace(opened, chunks=_with_a_copy_to_play(opened))
        if not job["whisper"]:
            system.run(source.chunks, source.sample_rate)
            return
        whisper = Whisper(**job["whisper"], beam_size=_BEAM_SIZE)
        for piece, share in transcribe_recording(source, system, whisper):
            _report("words", {"cues": list(map(asdict, piece.cues)), "share": share, "language": whisper.language})


def _with_a_copy_to_play(source: AudioSource) -> Iterator[Floats]:
    """Yield the chunks with all their channels. Only the copy is mixed down."""
    blocks, mixer, size = BlockCutter(source.sample_rate), Mixer(), os.fstat(0).st_size

    def report(cut: Iterator[Floats]) -> None:
        for block in cut:
            share = min(os.lseek(0, 0, os.SEEK_CUR) / size, 1)
            _report("audio", {"samples": mixer.push(block).tobytes(), "share": share})

    for chunk in source.chunks:
        report(blocks.push(chunk))
        yield chunk
    report(blocks.flush())


def _report(kind: str, value: object) -> None:
    try:
        sys.stdout.buffer.write(msgpack.packb([kind, value], default=np.generic.item))
        sys.stdout.buffer.flush()
    except BrokenPipeError:  # The server was killed.
        os._exit(1)


if __name__ == "__main__":
    try:
        with warnings_sent_to(lambda text: _report("note", text)):
            _work(json.loads(sys.argv[1]))
    except LcmStreamError as error:
        _report("failure", str(error))
