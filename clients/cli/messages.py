"""One-line messages on standard error."""

import sys
from contextlib import suppress

from lcm_stream.clients.terminal.text import printable


def complain(message: str, kind: str = "error") -> None:
    with suppress(OSError):  # A terminal that has closed must not stop results from being saved.
        print(f"lcm-stream: {kind}: {printable(message)}", file=sys.stderr)
