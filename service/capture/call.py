"""A video call's two sides as one stream: the microphone, and what the computer plays."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from lcm_stream.base.arrays import Floats
from lcm_stream.service.capture.alignment import Aligner
from lcm_stream.service.capture.microphone import Lost, Microphone, Trouble, elapsed
from lcm_stream.service.capture.system_audio import SystemAudio
from lcm_stream.settings import Settings

_NO_AUDIO = "the computer was asleep, or neither device gave audio"


class Call:
    """Is read like a `Microphone`. While one device is away its channel is silent, and the other goes on."""

    channels = 2

    def __init__(self, microphone: Microphone, system: SystemAudio) -> None:
        self.name, self.sample_rate = f"{microphone.name} and {system.name}", microphone.sample_rate
        self._microphone, self._system = microphone, system
        self._aligner = Aligner(self.sample_rate, self.channels)

    @property
    def failed(self) -> bool:
        return self._microphone.failed

    def raise_if_failed(self) -> None:
        self._microphone.raise_if_failed()

    def read(self, most_frames: int) -> list[Floats | Lost | Trouble]:
        """Return what has happened since the last call. Never waits."""
        items: list[Floats | Lost | Trouble] = []
        heard = self._microphone.read_timed(), self._system.read_timed()
        for timed, track in zip(heard, self._aligner.tracks, strict=True):
            for item, moment in timed:
                if isinstance(item, Trouble):
                    items.append(item)
                else:
                    track.add(item if item.ndim == 1 else item.mean(axis=1), moment)
        due = self._aligner.read(elapsed(), most_frames)
        return items + [Lost(item, _NO_AUDIO) if isinstance(item, int) else item for item in due]


def input_settings(given: Mapping[str, Any], system: str | None) -> Settings:
    """Return the settings for an input. Unless told otherwise, each side of a call has its own people."""
    return Settings.from_map(given if system is None else {"layout": "separate", **given})


@contextmanager
def open_input(mic: str, system: str | None) -> Iterator[Microphone | Call]:
    """Listen to a microphone with its own channels; or, given an output too, to a call."""
    with Microphone(mic) as microphone:
        if system is None:
            yield microphone
        else:
            with SystemAudio(system, microphone.sample_rate) as output:
                yield Call(microphone, output)
