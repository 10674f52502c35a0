"""Small pieces of text for a terminal."""

from lcm_stream.events import Turn

_HARMLESS = "\u00a0\u202f\u3000\u200c\u200d"  # Spaces, and the joiners that some scripts and emoji need.


def printable(text: str) -> str:
    """Spell out whatever a terminal would obey rather than show."""
    return "".join(letter if letter.isprintable() or letter in _HARMLESS else ascii(letter)[1:-1] for letter in text)


def clock(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"


def who(speaker: str, name: str | None) -> str:
    return printable(f"{name} ({speaker})" if name else speaker)


def turn_line(turn: Turn) -> str:
    return f"{turn.start:9.2f} {turn.end:9.2f}  {who(turn.speaker, turn.name)}"
