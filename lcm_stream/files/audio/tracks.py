"""A file's audio tracks side by side, each as one channel."""

from collections.abc import Iterator, Sequence

import numpy as np

from lcm_stream.audio.mixing import Mixer
from lcm_stream.base.arrays import Floats
from lcm_stream.files.audio.source import AudioSource


def side_by_side(tracks: Sequence[AudioSource]) -> AudioSource:
    """Return tracks of one rate as the channels of one source. Silence follows those that end early."""
    return AudioSource(tracks[0].sample_rate, len(tracks), _chunks([_mixed(track) for track in tracks]))


def _mixed(track: AudioSource) -> Iterator[Floats]:
    mixer = Mixer()
    return (mixer.push(np.ascontiguousarray(chunk.T)) for chunk in track.chunks if len(chunk))


def _chunks(tracks: list[Iterator[Floats]]) -> Iterator[Floats]:
    nothing = np.zeros(0, np.float32)
    waiting: list[Floats] = [nothing] * len(tracks)
    while True:
        waiting = [rest if len(rest) else next(track, nothing) for rest, track in zip(waiting, tracks, strict=True)]
        if not (frames := min((len(rest) for rest in waiting if len(rest)), default=0)):
            return
        yield np.column_stack([rest[:frames] if len(rest) else np.zeros(frames, np.float32) for rest in waiting])
        waiting = [rest[frames:] for rest in waiting]
