"""Finding a microphone."""

from dataclasses import dataclass
from typing import Any

from lcm_stream.errors import LcmStreamError


@dataclass(frozen=True)
class Device:
    index: int
    name: str
    sample_rate: int
    channels: int
    is_default: bool


def portaudio() -> Any:
    try:
        import sounddevice
    except OSError:
        raise LcmStreamError("the microphone needs PortAudio; on Debian: apt install libportaudio2") from None
    except Exception as error:  # Its own class of error cannot be named when the import fails.
        raise LcmStreamError(f"PortAudio cannot start: {error}") from None
    return sounddevice


def input_devices() -> list[Device]:
    sounddevice = portaudio()
    default = sounddevice.default.device[0]
    return [
        Device(index, found["name"], round(found["default_samplerate"]), found["max_input_channels"], index == default)
        for index, found in enumerate(sounddevice.query_devices())
        if found["max_input_channels"]
    ]


def find_device(wanted: str) -> Device:
    """By `default`, its number, its name, or a part of its name that no other has."""
    devices = input_devices()
    if not devices:
        raise LcmStreamError("no microphone was found", "no_device")
    exact = [d for d in devices if wanted in (d.name, str(d.index)) or (wanted == "default" and d.is_default)]
    matches = exact[:1] or [device for device in devices if wanted.casefold() in device.name.casefold()]
    if len(matches) != 1:
        problem = "several microphones match" if matches else "no microphone matches"
        listing = ", ".join(f"{device.index} {device.name!r}" for device in matches or devices)
        raise LcmStreamError(f"{problem} {wanted!r}; there are: {listing}", "no_device")
    return matches[0]
