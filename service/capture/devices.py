"""Finding a microphone, or an output whose sound can be captured."""

from dataclasses import dataclass
from typing import Any

from lcm_stream.errors import LcmStreamError
from lcm_stream.service.capture import pulse

_MOST_CHANNELS = 8
_ANY_CHANNELS = 32  # A device that offers so many is one of ALSA's plug-ins, which make up any number.


@dataclass(frozen=True)
class Device:
    index: int
    name: str
    sample_rate: int
    channels: int  # As many as are recorded.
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
        Device(index, found["name"], round(found["default_samplerate"]), _channels_of(found), index == default)
        for index, found in enumerate(sounddevice.query_devices())
        if found["max_input_channels"]
    ]


def monitors() -> list[pulse.Source]:
    return [source for source in pulse.sources() if source.is_monitor]


def find_device(wanted: str) -> Device:
    """Return an input by `default`, its number, its name, or a part of its name that no other has."""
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


def find_monitor(wanted: str) -> pulse.Source | None:
    """Return a monitor by `default`, its name or its output's, or a unique part of its name or description."""
    found = monitors()
    if wanted == "default":
        return next((source for source in found if source.is_default), None)
    exact = [source for source in found if source.name in (wanted, f"{wanted}.monitor")]
    matches = exact or [s for s in found if wanted.casefold() in f"{s.name}\n{s.description}".casefold()]
    if len(matches) > 1:
        listing = ", ".join(repr(source.name) for source in matches)
        raise LcmStreamError(f"several outputs match {wanted!r}; there are: {listing}", "no_device")
    return next(iter(matches), None)


def find_output(wanted: str) -> pulse.Source | Device:
    """Return a monitor; or else an input that carries an output's sound, as a loopback driver's does."""
    if not wanted.isdecimal() and (monitor := find_monitor(wanted)):
        return monitor
    if wanted != "default" and any(
        wanted == str(device.index) or wanted.casefold() in device.name.casefold() for device in input_devices()
    ):
        return find_device(wanted)
    if listing := ", ".join(repr(source.name) for source in monitors()):
        raise LcmStreamError(f"no output matches {wanted!r}; there are: {listing}", "no_device")
    needs = "PulseAudio or PipeWire, with pactl and parec (on Debian: apt install pulseaudio-utils)"
    other = "the name of a loopback device from `lcm-stream devices`"
    raise LcmStreamError(f"no output matches {wanted!r}: --system needs {needs}, or {other}", "no_device")


def _channels_of(found: dict[str, Any]) -> int:
    channels = found["max_input_channels"]
    if channels >= _ANY_CHANNELS:
        is_the_servers = found["name"] in ("default", "pulse", "pipewire")
        channels = (is_the_servers and pulse.default_input_channels()) or 2
    return min(channels, _MOST_CHANNELS)
