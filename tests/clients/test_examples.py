"""The examples run as their first lines say."""

import subprocess
import sys
from pathlib import Path

import pytest
import soundfile

from tests.support.audio import RATE, conversation, of_type, run, turns_of
from tests.support.processes import Daemon, lasting, wait_for

EXAMPLES = Path(__file__).parents[2] / "examples"


def lines_of(turns):
    return [f"{turn.start:.2f} {turn.end:.2f} {turn.speaker}" for turn in turns]


def test_the_library_on_an_array(talk_file, talk_events):
    output = subprocess.check_output([sys.executable, EXAMPLES / "label_an_array.py", talk_file], text=True)
    assert output.splitlines() == lines_of(turns_of(talk_events))


@pytest.mark.parametrize(("script", "catches_up"), [("plain_subscriber.py", False), ("asyncio_subscriber.py", True)])
def test_the_subscribers(script, catches_up, daemon, talk_events):
    expected = lines_of(turn for final in of_type(talk_events, "final") for turn in final.turns)
    command = [sys.executable, EXAMPLES / script, daemon.publish, "talk"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as example:
        with daemon.sender("talk") as sender:
            for start in range(0, len(conversation()), RATE):
                sender.send(conversation()[start : start + RATE])
                sender.wait(0.15)
        lines = example.communicate(timeout=60)[0].splitlines()
    assert lines == (expected if catches_up else expected[-len(lines) :])


def test_the_sender_across_a_kill(tmp_path):
    samples = (conversation() * 32767).astype("<i2")
    soundfile.write(tmp_path / "talk.wav", samples, RATE)
    with Daemon("--state", tmp_path / "state") as daemon:
        (worker,) = daemon.workers()
        worker.suspend()  # So that the kill comes while a window of audio is unacknowledged.
        command = [sys.executable, EXAMPLES / "plain_sender.py", daemon.ingest, "talk", tmp_path / "talk.wav"]
        with subprocess.Popen(command) as example:
            with daemon.control() as control:
                wait_for(lambda: any(stream["backlog"] for stream in control.status()["streams"]))
            daemon.kill()
            worker.kill()
            daemon.start()
            assert example.wait(100) == 0
        assert lasting(daemon.events("talk")) == lasting(run(samples, stream="talk"))
