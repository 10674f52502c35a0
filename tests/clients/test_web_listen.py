"""Live audio over WebSocket: /v1/listen, diart's format, and the daemon that `web` starts."""

import base64
import json
import random
import signal
import time

import numpy as np
import psutil
import pytest
import soundfile
import websocket

from lcm_stream import Settings
from lcm_stream.clients import Subscriber
from lcm_stream.clients.web.limits import MAX_STREAMS
from lcm_stream.files.labels.rttm import format_rttm
from lcm_stream.wire.encoding import event_from_map
from tests.support.audio import RATE, conversation, of_type, run
from tests.support.processes import Daemon, cli, free_port, lasting, refused, until, wait_for
from tests.support.web import finish, next_of, texts_until_closed, until_closed, web_server

SPEECH = conversation()[: 14 * RATE]


@pytest.fixture(scope="module")
def daemon():
    with Daemon("--workers", 1) as running:
        yield running
        assert "Traceback" not in running.log


@pytest.fixture(scope="module")
def server(daemon):
    with web_server(daemon.ingest, daemon.publish) as running:
        yield running


@pytest.mark.parametrize(
    ("encoding", "subtype", "rate", "channels"), [("s16", "PCM_16", RATE, 2), ("mulaw", "ULAW", RATE // 2, 1)]
)
def test_the_finals_are_those_of_replay_and_of_a_subscriber(
    encoding, subtype, rate, channels, server, daemon, tmp_path
):
    samples = np.stack([SPEECH[:: RATE // rate]] * channels, axis=1)
    for name in ("talk.wav", "talk.raw"):
        soundfile.write(tmp_path / name, samples, rate, subtype)
    cli("replay", tmp_path / "talk.wav", "--final-latency", 3, "--events", tmp_path / "talk.jsonl")
    replayed = [event_from_map(json.loads(line)) for line in (tmp_path / "talk.jsonl").read_text().splitlines()]

    # Both cases use one name, so the second also shows that an earlier run's events stay out.
    link = server.connect(stream="talk", sample_rate=rate, channels=channels, encoding=encoding, final_latency=3)
    assert json.loads(link.recv())["type"] == "opened"
    data, sizes = (tmp_path / "talk.raw").read_bytes(), random.Random(0)
    while data:
        link.send_binary(data[: (size := sizes.randrange(9000))])  # Cut anywhere, even within a sample.
        data = data[size:]
    events = finish(link)
    assert any(final.turns for final in of_type(events, "final"))
    assert of_type(events, "provisional")
    assert lasting(events) == lasting(replayed) == lasting(daemon.events("talk"))


def test_requests_and_that_a_bad_one_leaves_the_stream_running(server):
    link = server.connect(sample_rate=RATE, encoding="f32")
    link.send_binary(SPEECH.tobytes())
    speaker = next_of(link, "speaker")["speaker"]
    for text, code in [
        ("AAAA", "bad_message"),
        ("[" * 4000, "bad_message"),
        ("A" * 5000, "too_large"),
        ('{"type": ["end"]}', "bad_message"),
        ('{"type": "end", "v": 2}', "bad_version"),
        ('{"type": "gap", "seconds": NaN}', "bad_message"),
        ('{"type": "gap", "seconds": 1, "reason": "\\ud800"}', "bad_message"),
        ('{"type": "name", "speaker": "S1", "name": "a\\nb"}', "bad_name"),
        ('{"type": "name", "speaker": "S99", "name": "Ann"}', "unknown_speaker"),
    ]:
        link.send(text)
        assert next_of(link, "error")["code"] == code, text
    link.send_binary(np.full(RATE, np.nan, "<f4").tobytes())
    assert next_of(link, "error")["code"] == "bad_samples"
    link.send('{"type": "revise"}')
    assert next_of(link, "revised")["turns"]
    link.send(json.dumps({"type": "name", "speaker": speaker, "name": "Zoë"}))
    assert next_of(link, "speaker", "error")["name"] == "Zoë"
    link.send('{"type": "gap", "id": 7, "seconds": 2, "reason": "hold"}')
    link.send('{"type": "end"}')
    messages, _ = until_closed(link)
    assert {"v": 1, "type": "done", "id": 7} in messages
    assert [(m["start"], m["end"], m["reason"]) for m in messages if m["type"] == "gap"] == [(15, 17, "hold")]


@pytest.mark.parametrize(
    ("query", "code"),
    [
        ({}, "bad_sample_rate"),
        ({"sample_rate": "9" * 400}, "bad_sample_rate"),
        ({"sample_rate": "nan"}, "bad_sample_rate"),
        ({"sample_rate": RATE, "encoding": "opus"}, "bad_encoding"),
        ({"sample_rate": RATE, "channels": 0}, "bad_channels"),
        ({"sample_rate": RATE, "speakres": 2}, "bad_settings"),
        ({"sample_rate": RATE, "latency": "soon"}, "bad_settings"),
        ({"sample_rate": RATE, "stream": "a/b"}, "bad_name"),
    ],
)
def test_a_bad_query_is_refused_in_words(query, code, server):
    (error,), close_code = until_closed(server.connect(**query))
    assert (error["type"], error["code"], close_code) == ("error", code, 1008)


def test_a_client_that_leaves_or_sends_too_much_keeps_its_labels_and_frees_its_name(server, daemon):
    expected = lasting(run(SPEECH, stream="left"))
    for excess in (0, (1 << 20) + 1, 24 << 20):
        link = server.connect(stream="left", sample_rate=RATE, encoding="f32")
        next_of(link, "opened")
        assert until_closed(server.connect(stream="left", sample_rate=RATE))[0][0]["code"] == "stream_taken"
        link.send_binary(SPEECH.tobytes())
        next_of(link, "final")
        if excess:
            link.send_binary(bytes(excess))  # The larger is more than the sockets hold, so it is refused in the middle.
            assert texts_until_closed(link)[1] == 1009
        link.close()
        assert lasting(daemon.events("left")) == expected


def test_one_stream_too_many_is_refused(server):
    links = [server.connect(sample_rate=RATE) for _ in range(MAX_STREAMS)]
    assert all(next_of(link, "opened", "error")["type"] == "opened" for link in links)
    assert until_closed(server.connect(sample_rate=RATE))[0][0]["code"] == "busy"
    assert all(finish(link)[-1].type == "end" for link in links)


def as_diart_sends(samples):
    """diart 0.9.2's client sends a text for each half second: float32 in base64."""
    return [base64.b64encode(block.astype(np.float32).tobytes()).decode() for block in samples.reshape(-1, RATE // 2)]


def test_diarts_client_with_a_file(server):
    link = websocket.WebSocket()  # The library and the calls of that client, which never says that it is done.
    link.connect(f"ws://{server.host}")
    for text in as_diart_sends(SPEECH):
        link.send(text)
    received = list(iter(link.recv, ""))
    stream = received[0].split()[1]
    assert received == [format_rttm(final.turns, stream) for final in of_type(run(SPEECH), "final") if final.turns]
    assert all(text.endswith("\n") and len(line.split()) == 10 for text in received for line in text.splitlines())


def test_diarts_client_with_a_microphone_outlasts_a_pause(server, daemon):
    link = server.connect("/", stream="paused")
    first, second = as_diart_sends(SPEECH[:RATE])
    link.send(first)
    daemon.wait_until_heard(0.5)
    time.sleep(3)  # Longer than the pause that ends a file.
    link.send(second)
    link.send("not base64!")
    assert texts_until_closed(link)[1] == 1011
    assert daemon.events("paused")[-1].heard == 1
    assert "not base64" in server.log


def test_a_stream_outlives_its_daemons_crash_and_is_told_of_an_idle_end(tmp_path):
    with (
        Daemon("--state", tmp_path / "state", "--idle-timeout", 6) as daemon,
        web_server(daemon.ingest, daemon.publish) as server,
    ):
        link = server.connect(stream="talk", sample_rate=RATE, encoding="f32")
        link.send_binary(SPEECH[: 7 * RATE].tobytes())
        daemon.wait_until_heard(7)
        daemon.kill()
        link.send_binary(SPEECH[7 * RATE :].tobytes())
        daemon.start()
        messages, code = until_closed(link)
    events = [event_from_map(message) for message in messages if "seq" in message]
    assert lasting(events) == lasting(run(SPEECH, stream="talk"))
    assert ([m["code"] for m in messages if m["type"] == "error"], code) == (["idle", "stream_ended"], 1011)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_web_starts_a_daemon_that_ends_with_it(how, tmp_path):
    ingest, publish = f"tcp://127.0.0.1:{free_port()}", f"ipc://{tmp_path}/p"
    with web_server(ingest, publish) as server, Subscriber(publish, "talk") as subscriber:
        link = server.connect(stream="talk", sample_rate=RATE, encoding="f32", latency=0.5)
        link.send_binary(SPEECH.tobytes())
        while until(subscriber, "provisional")[-1].heard < 14:
            pass
        children = psutil.Process(server.process.pid).children(recursive=True)
        assert children
        server.process.send_signal(how)
        if how == signal.SIGINT:
            (*messages, last), _ = until_closed(link)
            events = [event_from_map(message) for message in messages if "seq" in message]
            assert lasting(events) == lasting(run(SPEECH, settings=Settings(latency=0.5), stream="talk"))
            assert (last["code"], server.process.wait(60)) == ("stopping", 0)
        wait_for(lambda: all(map(has_ended, children)))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_no_daemon_is_started_beside_one_or_against_orders(server, tmp_path):
    endpoints = f"ipc://{tmp_path}/i", f"ipc://{tmp_path}/p"
    with web_server(*endpoints, "--no-daemon") as waiting:
        assert psutil.Process(waiting.process.pid).children() == psutil.Process(server.process.pid).children() == []
    assert "none.npz" in refused(
        "web", "--port", 0, "--ingest", endpoints[0], "--publish", endpoints[1], "--model", tmp_path / "none.npz"
    )
