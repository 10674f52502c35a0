"""One-line messages on standard error."""

import sys

from lcm_stream.clients.terminal.text import printable


def complain(message: str, kind: str = "error") -> None:
    print(f"lcm-stream: {kind}: {printable(message)}", file=sys.stderr)
