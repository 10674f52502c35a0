"""The live view, in a real terminal device and an emulated screen."""

import os
import pty
import select
import subprocess

import numpy as np
import pyte
import pytest

from tests.support.audio import RATE, conversation
from tests.support.processes import COMMAND, cli, wait_for


class Terminal:
    def __init__(self, *arguments):
        self.screen = pyte.Screen(110, 30)
        self._stream = pyte.ByteStream(self.screen)
        self._ours, theirs = pty.openpty()
        environment = os.environ | {"TERM": "xterm-256color", "COLUMNS": "110", "LINES": "30", "PYTHONUTF8": "1"}
        environment.pop("NO_COLOR", None)
        self.process = subprocess.Popen(
            [*COMMAND, *arguments], env=environment, preexec_fn=lambda: os.login_tty(theirs)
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


@pytest.fixture
def terminal(daemon):
    watching = Terminal("watch", "--publish", daemon.publish)
    yield watching
    watching.process.kill()


def test_speakers_colours_names_and_the_summary(daemon, terminal):
    terminal.row("Waiting for a stream")
    with daemon.sender("meeting") as sender:
        sender.send(conversation()[: 12 * RATE])
        terminal.row("0:12")
        terminal.row("Speaking now:  S2")
        terminal.type("s1 [red]Zoë\r")
        named = terminal.row("[red]Zoë (S1)")
        rows = terminal.screen.display
        assert "█" * 8 in rows[named]
        assert "░" * 6 in rows[named + 1]
        assert terminal.screen.buffer[named][0].fg != terminal.screen.buffer[named + 1][0].fg
        assert " dB" in rows[terminal.row("meeting")]

        sender.send(np.zeros(8 * RATE))
        terminal.row("the input is silent")
        terminal.type("\x03")
        terminal.row("talk time:")
    assert terminal.process.wait(30) == 0


def test_plain_lines_when_piped(daemon):
    daemon.send("meeting", conversation())
    cli("name", "meeting", "S2", "Bo", "--ingest", daemon.ingest)
    output = cli("watch", "--publish", daemon.publish, "--stream", "meeting").stdout
    assert "\x1b" not in output
    assert [line.split()[3] for line in output.splitlines() if line[0] != "#"] == [f"S{n}" for n in "1213231"]
