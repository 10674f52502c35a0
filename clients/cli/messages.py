"""One-line messages on standard error."""

import sys


def printable(text: str) -> str:
    """Spell out whatever a terminal would obey rather than show."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def complain(message: str, kind: str = "error") -> None:
    print(f"lcm-stream: {kind}: {printable(message)}", file=sys.stderr)
