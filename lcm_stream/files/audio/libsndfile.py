"""What libsndfile decodes and FFmpeg does not: G.721 or NMS ADPCM in WAV, and WAV or AU in the other byte order."""

import io
import os
from collections.abc import Iterator
from contextlib import ExitStack

import soundfile

from lcm_stream.base.arrays import Floats
from lcm_stream.base.limits import check_channels, check_sample_rate
from lcm_stream.files.audio.source import AudioSource, Faults


def libsndfile_source(file: io.BufferedIOBase, faults: Faults, stack: ExitStack) -> AudioSource | None:
    """Return the audio of a seekable file, or None if libsndfile finds none either."""
    os.lseek(file.fileno(), 0, os.SEEK_SET)
    try:
        # By descriptor, since the callbacks that read a file object swallow Ctrl-C. It is closed even on failure.
        sound = stack.enter_context(soundfile.SoundFile(os.dup(file.fileno())))
    except soundfile.LibsndfileError:
        return None

    def chunks() -> Iterator[Floats]:
        try:
            while len(chunk := sound.read(sound.samplerate, "float32", always_2d=True)):
                faults.seconds += len(chunk) / sound.samplerate
                yield chunk
        except soundfile.LibsndfileError:
            faults.note_damage()

    if not sound.frames:
        return None
    return AudioSource(check_sample_rate(sound.samplerate), check_channels(sound.channels), chunks())
