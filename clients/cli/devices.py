"""lcm-stream devices"""

from lcm_stream.clients.terminal.text import printable
from lcm_stream.errors import LcmStreamError


def command() -> None:
    """List the microphones, and the outputs that can be captured. A star marks the default."""
    from lcm_stream.service.capture.devices import input_devices, monitors

    if not (devices := input_devices()):
        raise LcmStreamError("no microphone was found")
    for device in devices:
        mark, name = "*" if device.is_default else " ", printable(device.name)
        print(f"{mark}{device.index:3}  {name}  ({device.sample_rate} Hz, {device.channels} channels)")
    if outputs := monitors():
        print("\nOutputs, for --system:")
    for output in outputs:
        print(f"{'*' if output.is_default else ' '}     {printable(output.name)}  ({printable(output.description)})")
