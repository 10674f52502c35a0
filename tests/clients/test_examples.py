"""The examples run as their first lines say."""

import subprocess
import sys
from pathlib import Path

import soundfile
import zmq

from tests.support.audio import RATE, conversation, of_type, run, turns_of
from tests.support.processes import Daemon, lasting, wait_for

EXAMPLES = Path(__file__).parents[2] / "examples"


def lines_of(turns):
    return [f"{turn.start:.2f} {turn.end:.2f} {turn.speaker}" for turn in turns]


def test_the_library_on_an_array(talk_file, talk_events):
    output = subprocess.check_output([sys.executable, EXAMPLES / "label_an_array.py", talk_file], text=True)
    assert output.splitlines() == lines_of(turns_of(talk_events))


def start_subscriber(script, daemon):
    command = [sys.executable, EXAMPLES / script, daemon.publish, "talk"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def assert_prints_all_finals(example, events):
    expected = lines_of(turn for final in of_type(events, "final") for turn in final.turns)
    assert example.communicate(timeout=60)[0].splitlines() == expected


def test_the_plain_subscriber(daemon, talk_events):
    daemon.sender("talk").close()  # An ended run has a status only when someone subscribes.
    with zmq.Context.instance().socket(zmq.SUB) as greetings:
        greetings.rcvtimeo, greetings.linger = 60_000, 0
        greetings.subscribe("talk/status")
        greetings.connect(daemon.publish)
        greetings.recv_multipart()
        with start_subscriber("plain_subscriber.py", daemon) as example:
            greetings.recv_multipart()
            daemon.send("talk", conversation())
            assert_prints_all_finals(example, talk_events)


def test_the_asyncio_subscriber_catches_up(daemon, talk_events):
    daemon.send("talk", conversation())
    with start_subscriber("asyncio_subscriber.py", daemon) as example:
        assert_prints_all_finals(example, talk_events)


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
