"""lcm-stream enroll"""

import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.base.limits import check_speaker_name
from lcm_stream.clients.cli import options
from lcm_stream.clients.cli.engine_options import LAYOUT_HELP
from lcm_stream.clients.cli.interruption import interruption
from lcm_stream.clients.terminal.text import printable
from lcm_stream.errors import LcmStreamError
from lcm_stream.settings import Settings

if TYPE_CHECKING:
    from lcm_stream.service.capture.microphone import Microphone


def command(
    name: Annotated[str, typer.Argument(help="The person's name.")],
    voices: options.Voices,
    audio: Annotated[list[Path] | None, typer.Argument(help="Recordings of that person alone; 20 s is good.")] = None,
    mic: Annotated[
        str | None, typer.Option(metavar="DEVICE", help="Record from this microphone, or `default`.")
    ] = None,
    seconds: Annotated[float, typer.Option(min=3, max=600, metavar="S", help="How long to record.")] = 20.0,
    model: options.ModelName = None,
    channel: options.Channel = None,
    track: options.Track = None,
    layout: Annotated[str, typer.Option(metavar="NAME", help=LAYOUT_HELP)] = "auto",
) -> None:
    """Store a voice, so that this person's turns carry their name.

    \b
    Examples:
      lcm-stream enroll "Ann Lee" ann.wav --voices voices
      lcm-stream enroll Bo --mic default --voices voices
    """
    from lcm_stream.audio.blocks import BlockCutter
    from lcm_stream.engine.offline.recording import own_sound
    from lcm_stream.engine.offline.verify import enrolment_statistics
    from lcm_stream.engine.voices.folder import store_voice
    from lcm_stream.files.audio.reading import open_audio
    from lcm_stream.models.loading import load_model
    from lcm_stream.service.capture.microphone import Microphone

    if bool(audio) == bool(mic):
        raise LcmStreamError("give audio files, or else --mic default")
    Settings(layout=layout)  # Refuses a mistake before anyone is asked to speak.
    name, loaded, parts = check_speaker_name(name), load_model(model), []
    for path in audio or []:
        own_track = 1 if track is None and channel is not None else track
        with open_audio(path, track=own_track, all_channels=channel is not None or layout != "auto") as source:
            chunks, rate = source.chunks, source.sample_rate
            if channel is not None:  # The others are heard too, since their people may leak into it.
                source.require_channel(channel, str(path))
                chunks, rate = own_sound(chunks, BlockCutter(rate), channel, layout), SAMPLE_RATE
            parts.append(enrolment_statistics(chunks, rate, loaded, str(path), layout))
    if mic:
        with Microphone(mic) as microphone:
            print(
                f"Speak for {seconds:g} s, as you would in a meeting. Ctrl-C stops early.", file=sys.stderr, flush=True
            )
            recorded = _record(microphone, seconds)
            parts.append(enrolment_statistics(recorded, microphone.sample_rate, loaded, "the recording", layout))
    voice = store_voice(voices, name, sum(parts[1:], parts[0]), loaded)
    print(f"{printable(name)} is enrolled, with {voice.seconds:.0f} s of speech")


def _record(microphone: "Microphone", seconds: float) -> Iterator[Floats]:
    from lcm_stream.service.capture.microphone import Lost, Trouble

    left = round(seconds * microphone.sample_rate)
    with interruption() as interrupted:
        while left > 0 and not interrupted.is_set():
            time.sleep(0.1)
            for item in microphone.read(left):
                if isinstance(item, Trouble):
                    raise LcmStreamError(f"the recording stopped: {item.message}")
                if not isinstance(item, Lost):
                    left -= len(item)
                    yield item
