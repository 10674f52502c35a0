"""lcm-stream send"""

import os
import stat
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lcm_stream.clients.cli import options
from lcm_stream.clients.cli.engine_options import EngineOptions, with_engine_options
from lcm_stream.clients.cli.interruption import interruption
from lcm_stream.errors import LcmStreamError
from lcm_stream.wire.endpoints import DEFAULT_INGEST

if TYPE_CHECKING:
    from lcm_stream.clients.zeromq.sender import Sender
    from lcm_stream.files.audio.source import AudioSource


@with_engine_options(without=("model", "voices"))
def command(
    audio: Annotated[Path, typer.Argument(help="An audio file; - is standard input.")],
    engine: EngineOptions,
    ingest: Annotated[
        list[str] | None, typer.Option(metavar="ENDPOINT", help="The daemon; with several, the name picks one.")
    ] = None,
    stream: Annotated[str | None, typer.Option(metavar="NAME", help="The file's stem if not given.")] = None,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="Times real time; 0 is no pacing (1; for a pipe, 0)."),
    ] = None,
    timeout: Annotated[float, typer.Option(metavar="S", help="How long to wait for a daemon that is away.")] = 60.0,
    channel: options.Channel = None,
    track: options.Track = None,
    raw: options.Raw = None,
    key: options.Key = None,
    server_key: options.ServerKey = None,
) -> None:
    """Feed audio to a daemon, and wait until its last labels are out.

    \b
    Examples:
      lcm-stream send talk.m4a --stream talk --speed 0
    """
    from lcm_stream.clients.terminal.counter import audio_counter
    from lcm_stream.clients.zeromq.sender import StoppableSender
    from lcm_stream.files.audio.reading import STANDARD_INPUT, open_audio
    from lcm_stream.wire.requests import stream_name_for

    if speed is None:  # What comes through a pipe has its own pace, and a delay at the start could never be made up.
        speed = 0.0 if _is_pipe(0 if str(audio) == STANDARD_INPUT else audio) else 1.0
    if not (speed >= 0 and timeout > 0):
        raise LcmStreamError("--speed must be 0 or more, and --timeout above 0")
    engine.settings.require_streaming()
    keys = options.client_keys(key, server_key)
    raw_format, total = options.raw_format(raw), None
    if sys.stderr.isatty():
        from lcm_stream.files.audio.duration import stated_duration  # FFmpeg is slow to load.

        total = stated_duration(audio, raw_format)
    with (
        interruption() as interrupted,
        open_audio(audio, channel, raw_format, track=track, should_stop=interrupted.is_set) as source,
        audio_counter("sent", total) as progress,
    ):
        if stream is None:
            stream = "stdin" if str(audio) == STANDARD_INPUT else stream_name_for(audio.stem)
        daemons = ingest or DEFAULT_INGEST
        rate, channels = source.sample_rate, source.channels
        chosen = {"ingest": daemons, "settings": engine.given, "keys": keys, "timeout": timeout}
        with StoppableSender(interrupted.is_set, stream, rate, channels, **chosen) as sender:
            send_paced(source, sender, speed, interrupted.is_set, progress)
    if interrupted.is_set():
        raise KeyboardInterrupt


def _is_pipe(source: Path | int) -> bool:
    try:
        found = source.stat() if isinstance(source, Path) else os.fstat(source)
    except OSError:
        return False  # Opening it will say why.
    return not stat.S_ISREG(found.st_mode)


def send_paced(
    source: "AudioSource",
    sender: "Sender",
    speed: float,
    should_stop: Callable[[], bool],
    progress: Callable[[float], None] = lambda _: None,
) -> None:
    began, sent = time.monotonic(), 0
    step = source.sample_rate // 10 if speed else source.sample_rate
    for chunk in source.chunks:
        for start in range(0, len(chunk), step):
            piece = chunk[start : start + step]
            sent += len(piece)
            if speed:
                sender.wait(began + sent / source.sample_rate / speed - time.monotonic())
            if should_stop():
                return
            sender.send(piece)
            progress(sent / source.sample_rate)
