"""Labels and transcribes one file for the page, in a process of its own, which can be stopped.

The job is the one argument, as JSON. A file that has no `path` is standard input. What is found goes to standard output
as it comes, in msgpack pairs of a kind and a value.
"""

import json
import os
import sys
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from lcm_stream.audio.blocks import BlockCutter
from lcm_stream.audio.mixing import Mixer
from lcm_stream.base.arrays import Floats
from lcm_stream.clients.words.choice import WhisperChoice
from lcm_stream.clients.words.recording import labelled, recognise_recording
from lcm_stream.engine.offline.diarize import Diarization, OfflineSystem
from lcm_stream.errors import LcmStreamError, warn, warnings_sent_to
from lcm_stream.files.audio.duration import stated_duration
from lcm_stream.files.audio.reading import STANDARD_INPUT, open_audio
from lcm_stream.files.audio.source import AudioSource
from lcm_stream.files.transcripts.attach import attach_speakers
from lcm_stream.files.transcripts.transcript import Cue, recognised
from lcm_stream.settings import Settings

_INPUT_AFRESH = "/proc/self/fd/0"  # Each audio track needs a reader of its own, and so a name to open. Linux has one.


class _ReportingSystem(OfflineSystem):
    """Reports the labels as soon as they are known, which is long before the words."""

    def run(self, *arguments: Any, **options: Any) -> Diarization:
        found = super().run(*arguments, **options)
        if found.note:
            warn(found.note)
        _report("labels", {"turns": list(map(asdict, found.turns)), "duration": found.duration})
        return found


def _work(job: dict[str, Any], path: str) -> None:
    system = _ReportingSystem(Settings.from_map(job["settings"]), job["model"], job["voices"])
    with open_audio(path) as opened:
        source = replace(opened, chunks=_with_a_copy_to_play(opened, stated_duration(Path(path))))
        if not job["whisper"]:
            system.run(source.chunks, source.sample_rate)
            return
        with labelled(source, system) as (turns, blocks):
            cues: list[Cue] = []
            for cue in recognise_recording(blocks, turns, WhisperChoice(**job["whisper"]).load()):
                cues.append(cue)
                found = attach_speakers(recognised(cues), turns)
                share, language = min(cue.end / turns[-1].end, 1), found.extra["language"]
                _report("words", {"cues": list(map(asdict, found.cues)), "share": share, "language": language})


def _with_a_copy_to_play(source: AudioSource, duration: float | None) -> Iterator[Floats]:
    """Yield the chunks with all their channels. Only the copy is mixed down."""
    blocks, mixer = BlockCutter(source.sample_rate), Mixer()

    def report(cut: Iterator[Floats]) -> None:
        for block in cut:
            share = duration and min(blocks.seconds / duration, 1)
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


def _main(job: dict[str, Any]) -> None:
    path = job["path"] or (_INPUT_AFRESH if Path(_INPUT_AFRESH).exists() else STANDARD_INPUT)

    def for_user(text: str) -> str:
        return text.replace("standard input" if path == STANDARD_INPUT else path, job["name"])

    try:
        with warnings_sent_to(lambda text: _report("note", for_user(text))):
            _work(job, path)
    except LcmStreamError as error:
        _report("failure", for_user(str(error)))


if __name__ == "__main__":
    _main(json.loads(sys.argv[1]))
