"""Asks PulseAudio, or PipeWire in its place, about its sources. PortAudio sees them all as one device."""

import os
import re
import subprocess
from dataclasses import dataclass

_ANSWER_SECONDS = 5


@dataclass(frozen=True)
class Source:
    name: str
    description: str
    sample_rate: int
    channels: int
    is_monitor: bool  # It carries what an output plays.
    is_default: bool  # The default input, or the monitor of the default output.


def sources() -> list[Source]:
    """Return none if there is no server, or no `pactl`."""
    if not (listing := _pactl("list", "sources")):
        return []
    server, found = _fields(_pactl("info")), []
    for source in map(_fields, re.split(r"(?m)^Source #\d+$", listing)):
        if layout := re.search(r"(\d+)ch (\d+)Hz", source.get("Sample Specification", "")):
            name, sink = source["Name"], source.get("Monitor of Sink", "n/a")
            is_monitor = sink != "n/a"
            is_default = sink == server.get("Default Sink") if is_monitor else name == server.get("Default Source")
            description = source.get("Description", name)
            found.append(Source(name, description, int(layout[2]), int(layout[1]), is_monitor, is_default))
    return found


def default_input_channels() -> int | None:
    name = os.environ.get("PULSE_SOURCE") or _fields(_pactl("info")).get("Default Source")
    return next((source.channels for source in sources() if source.name == name), None) if name else None


def recording_command(source: Source, sample_rate: int) -> list[str]:
    """Return a command that prints the source's sound as mono 32-bit floats."""
    layout = ["--raw", "--format=float32le", "--channels=1", f"--rate={sample_rate}", "--latency-msec=50"]
    return ["parec", f"--device={source.name}", "--client-name=lcm-stream", *layout]


class Changes:
    """Notices that a source has come or gone, or that another has become the default."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            ["pactl", "subscribe"],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=_in_english(),
            start_new_session=True,
        )
        assert self._process.stdout
        self._events = self._process.stdout
        os.set_blocking(self._events.fileno(), False)

    def happened(self) -> bool:
        """Return whether there was a change since the last call. Never waits."""
        return bool(re.search(rb"'(new|remove)' on source #|on server", self._events.read() or b""))

    def close(self) -> None:
        with self._process:
            self._process.kill()


def _pactl(*arguments: str) -> str:
    try:
        done = subprocess.run(["pactl", *arguments], capture_output=True, env=_in_english(), timeout=_ANSWER_SECONDS)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return done.stdout.decode(errors="replace")


def _in_english() -> dict[str, str]:
    return os.environ | {"LC_ALL": "C.UTF-8", "LANGUAGE": "C"}


def _fields(text: str) -> dict[str, str]:
    return dict(re.findall(r"(?m)^\t?(\w[\w ]*): (.*)$", text))
