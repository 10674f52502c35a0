"""A line typed while the screen keeps moving."""

import codecs
import os
import re
import select
import sys
import termios
import tty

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
        """A job in the background would be stopped for touching the terminal."""
        try:
            return sys.stdin.isatty() and os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
        except OSError:
            return False

    def close(self) -> None:
        termios.tcsetattr(self._descriptor, termios.TCSAFLUSH, self._before)

    def finished_lines(self) -> list[str]:
        lines = []
        if select.select([self._descriptor], [], [], 0)[0]:
            for key in _ESCAPE_SEQUENCE.sub("", self._decoder.decode(os.read(self._descriptor, 1024))):
                if key in "\r\n":
                    lines.append(self.typed)
                if key in "\r\n\x1b":
                    self.typed = ""
                elif key in "\x7f\b":
                    self.typed = self.typed[:-1]
                elif key.isprintable():
                    self.typed += key
        return lines
