"""The command line in a real terminal device, with an emulated screen."""

import os
import pty
import select
import subprocess

import pyte

from tests.support.processes import COMMAND, wait_for


class Terminal:
    def __init__(self, *arguments, environment=os.environ):
        self.screen = pyte.Screen(110, 30)
        self._stream = pyte.ByteStream(self.screen)
        self._ours, theirs = pty.openpty()
        environment = environment | {"TERM": "xterm-256color", "COLUMNS": "110", "LINES": "30", "PYTHONUTF8": "1"}
        environment.pop("NO_COLOR", None)
        self.process = subprocess.Popen(
            [*COMMAND, *map(str, arguments)], env=environment, preexec_fn=lambda: os.login_tty(theirs)
        )

    def type(self, keys):
        os.write(self._ours, keys.encode())

    def row(self, text):
        """The number of the row in which `text` appears, once it does."""

        def find():
            while select.select([self._ours], [], [], 0)[0]:
                self._stream.feed(os.read(self._ours, 65536))
            return [number for number, line in enumerate(self.screen.display) if text in line]

        return wait_for(find)[0]
