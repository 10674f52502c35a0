"""A line typed while the screen keeps moving."""

import codecs
import os
import re
import select
import sys
from contextlib import suppress

try:
    import termios
    import tty
except ImportError:  # As on Windows, where the view then takes no typing.
    _HAS_TERMIOS = False
else:
    _HAS_TERMIOS = True

_ESCAPE_SEQUENCE = re.compile(r"\x1b(\[[0-9;]*[A-Za-z~]|O.)")


class Keyboard:
    def __init__(self) -> None:
        self.typed = ""
        self._descriptor = sys.stdin.fileno()
        self._before = termios.tcgetattr(self._descriptor)
        self._decoder = codecs.getincrementaldecoder(sys.stdin.encoding)("ignore")
        tty.setcbreak(self._descriptor)

    @staticmethod
    def is_available() -> bool:
        """Return whether keys can be read. A job in the background would be stopped for touching the terminal."""
        try:
            return _HAS_TERMIOS and os.isatty(0) and os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
        except OSError:
            return False

    def close(self) -> None:
        with suppress(termios.error):  # The terminal may have been closed.
            termios.tcsetattr(self._descriptor, termios.TCSAFLUSH, self._before)

    def finished_lines(self) -> list[str]:
        lines = []
        if select.select([self._descriptor], [], [], 0)[0]:
            for key in _ESCAPE_SEQUENCE.sub("", self._decoder.decode(self._read())):
                if key in "\r\n":
                    lines.append(self.typed)
                if key in "\r\n\x1b":
                    self.typed = ""
                elif key in "\x7f\b":
                    self.typed = self.typed[:-1]
                elif key.isprintable():
                    self.typed += key
        return lines

    def _read(self) -> bytes:
        try:
            return os.read(self._descriptor, 1024)
        except OSError:
            return b""
