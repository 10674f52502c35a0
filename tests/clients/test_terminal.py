"""The live view, in a real terminal device and an emulated screen."""

import numpy as np
import pytest
import soundfile

from lcm_stream import Final, Provisional, Speaker, Status, Turn
from lcm_stream.clients.display.state import DisplayState, StreamState
from lcm_stream.clients.terminal.drawing import draw_streams
from lcm_stream.clients.terminal.text import printable
from tests.support.audio import RATE, conversation
from tests.support.processes import cli
from tests.support.terminal import Terminal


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
        terminal.row("the input is silent: check whatever sends it")
        terminal.type("\x03")
        terminal.row("talk time:")
    assert terminal.process.wait(30) == 0


def test_plain_lines_when_piped(daemon):
    daemon.send("meeting", conversation())
    cli("name", "meeting", "S2", "Bo", "--ingest", daemon.ingest)
    output = cli("watch", "--publish", daemon.publish, "--stream", "meeting").stdout
    assert "\x1b" not in output
    assert [line.split()[3] for line in output.splitlines() if line[0] != "#"] == [f"S{n}" for n in "1213231"]


def meeting_of(count):
    """People who speak for a second each, the last of them now."""
    state, turns = StreamState("meeting"), [Turn(n, n + 1, f"S{n + 1}") for n in range(count)]
    state.add(Final(stream="meeting", seq=1, heard=count, start=0, end=count - 1, turns=tuple(turns[:-1])))
    state.add(Provisional(stream="meeting", seq=2, heard=count, start=count - 1, end=count, turns=(turns[-1],)))
    return state


@pytest.mark.parametrize("name", ["Maximiliana Featherstonehaugh " * 4, "山田太郎" * 20], ids=["latin", "wide"])
def test_the_label_stays_beside_a_long_name(name):
    state = meeting_of(12)
    state.add(Speaker(stream="meeting", seq=3, heard=12, speaker="S12", change="named", name=name))
    named = [line for line in draw_streams([state], 60, 30, False) if name[:4] in line.plain]
    assert [("… (S12)" in line.plain, line.cell_len <= 60) for line in named] == [(True, True)] * 2


def test_speakers_and_streams_that_do_not_fit_are_counted():
    lines = [line.plain for line in draw_streams([meeting_of(20), meeting_of(2)], 80, 12, False)]
    assert [line.split()[0] for line in lines[2:7]] == ["S16", "S17", "S18", "S19", "S20"]
    assert lines[7].startswith("15 of 20 speakers do not fit")
    assert lines[11:] == ["1 of 2 streams do not fit; --stream NAME shows one"]
    assert not any("not fit" in line.plain for line in draw_streams([meeting_of(7)], 80, 12, False))


def test_send_shows_its_progress(daemon, tmp_path):
    soundfile.write(tmp_path / "clip.flac", conversation()[: 3 * RATE], RATE)
    sending = Terminal("send", tmp_path / "clip.flac", "--ingest", daemon.ingest, "--speed", "0")
    sending.row("sent 0:03 of 0:03 (100%)")
    assert sending.process.wait(60) == 0


def test_wide_spaces_and_joiners_are_shown_and_controls_spelled_out():
    assert printable("Ann\u00a0Lee 👩\u200d💻") == "Ann\u00a0Lee 👩\u200d💻"
    assert printable("\x1b[2J\u202e") == "\\x1b[2J\\u202e"


@pytest.mark.parametrize(
    ("stream", "advice"),
    [
        ("mic", "lcm-stream devices"),
        ("Microphone 09:30:00", "browser"),
        ("Tab 09:30:00", "the tab"),
        ("Table 4", "whatever sends it"),
    ],
)
def test_the_advice_on_silence_fits_the_source(stream, advice):
    display = DisplayState()
    for heard in (0, 10):
        state = display.add(Status(stream=stream, seq=0, heard=heard, backlog=0, level=-120))
    assert advice in state.hint
    assert ("devices" in state.hint) == (stream == "mic")
