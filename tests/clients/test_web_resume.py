"""A stream over /v1/listen outlives its connection."""

import json
import random
import signal

import pytest
import websocket

from lcm_stream.wire.encoding import event_from_map
from tests.support.audio import RATE, conversation, of_type, run
from tests.support.processes import Daemon, lasting, patched_command, wait_for
from tests.support.web import finish, next_of, until_closed, web_server

SPEECH = conversation()[: 14 * RATE]
FLOATS = {"sample_rate": RATE, "encoding": "f32"}


@pytest.fixture(scope="module")
def daemon():
    with Daemon("--workers", 1) as running:
        yield running


@pytest.fixture(scope="module")
def server(daemon):
    with web_server(daemon.ingest, daemon.publish) as running:
        yield running


def server_with(limits, daemon, folder):
    patch = "import lcm_stream.clients.web.limits as limits\n" + "".join(f"limits.{each}\n" for each in limits)
    return web_server(daemon.ingest, daemon.publish, command=patched_command(folder, patch))


@pytest.mark.parametrize("seed", range(3))
def test_over_connections_that_drop_at_random_the_events_are_those_of_replay(seed, server, talk_events):
    rng, data, query = random.Random(seed), conversation().tobytes(), {"stream": "talk", **FLOATS}
    events, forgotten, has_sent_all = [], [], False
    while not has_sent_all:
        link = server.connect(**query)
        opened = json.loads(link.recv())
        sent = 4 * opened["frames"]
        for _ in range(rng.randrange(12)):
            link.send_binary(data[sent : (sent := sent + rng.randrange(60_000))])  # Cut even within a sample.
        if has_sent_all := sent >= len(data):
            link.send('{"type": "end"}')
        for _ in range(rng.randrange(4)):
            if text := link.recv():
                events.append(event_from_map(json.loads(text)))
        query |= {"run": opened["run"], "after": events[-1].seq if events else 0}
        if rng.random() < 0.5:
            link.shutdown()
        else:
            forgotten.append(link)  # As when a network fails, the server is not told.
    link = server.connect(**query)
    rest = data[4 * json.loads(link.recv())["frames"] :]
    for start in range(0, len(rest), 1 << 19):
        link.send_binary(rest[start : start + (1 << 19)])
    events += finish(link)
    assert lasting(events) == lasting(talk_events)
    assert [event.seq for event in events] == sorted(event.seq for event in events)
    assert forgotten
    for link in forgotten:
        with pytest.raises((websocket.WebSocketConnectionClosedException, ConnectionError)):
            next_of(link, "no such type")
        link.shutdown()


def test_the_last_events_can_be_fetched_after_the_end(server, daemon):
    link = server.connect(stream="late", **FLOATS)
    run_id = next_of(link, "opened")["run"]
    link.send_binary(SPEECH.tobytes())
    link.send('{"type": "gap", "seconds": 2}')
    link.send('{"type": "end"}')
    expected = lasting(daemon.events("late"))
    link.shutdown()
    (opened, *messages), code = until_closed(server.connect(stream="late", run=run_id, after=expected[3].seq))
    assert (opened["frames"], code) == (16 * RATE, 1000)
    assert lasting(map(event_from_map, messages)) == expected[4:]


def test_a_wrong_resumption_is_refused_and_leaves_the_stream_alone(server):
    link = server.connect(stream="kept", **FLOATS)
    right = {"stream": "kept", "run": next_of(link, "opened")["run"], "after": 0, **FLOATS}
    for wrong in ({"run": "0" * 12}, {"stream": "other"}, {"after": 9}, {"after": "x"}, {"sample_rate": 8000}):
        (error,), code = until_closed(server.connect(**right | wrong))
        assert (error["code"], code) == ("cannot_resume", 1008), wrong
    link.send_binary(SPEECH.tobytes())
    assert lasting(finish(link)) == lasting(run(SPEECH, stream="kept"))


def test_a_waiting_stream_gives_its_name_or_its_place_to_a_new_one(daemon, tmp_path):
    def opened(stream):
        link = server.connect(stream=stream, **FLOATS)
        if next_of(link, "opened", "error")["type"] == "opened":
            return link
        link.close()  # The server has not yet seen the drop.

    with server_with(["MAX_STREAMS = 1", "RESUME_SECONDS = 1000"], daemon, tmp_path) as server:
        for stream in ("one", "one", "two"):
            wait_for(lambda stream=stream: opened(stream), 20).shutdown()
        assert daemon.events("one")[-1].type == "end"


def test_a_silent_client_is_pinged_and_dropped_and_its_stream_then_ends(daemon, tmp_path):
    with server_with(["PING_SECONDS = 0.1", "SILENT_SECONDS = 3", "RESUME_SECONDS = 0.5"], daemon, tmp_path) as server:
        link = server.connect(stream="silent", **FLOATS)
        link.send_binary(SPEECH.tobytes())
        run_id = next_of(link, "opened")["run"]
        wait_for(lambda: link.recv_frame().opcode == websocket.ABNF.OPCODE_PING)
        assert lasting(daemon.events("silent")) == lasting(run(SPEECH, stream="silent"))
        assert until_closed(server.connect(stream="silent", run=run_id))[0][0]["code"] == "cannot_resume"
        link.shutdown()


def test_pings_are_answered_while_the_daemon_hangs(server, daemon):
    link = server.connect(stream="talk", **FLOATS)
    next_of(link, "opened")
    daemon.process.send_signal(signal.SIGSTOP)
    try:
        for _ in range(2):  # More than the sender's window.
            link.send_binary(SPEECH.tobytes())
        link.send('{"type": "end"}')
        link.ping()
        link.settimeout(30)
        wait_for(lambda: link.recv_frame().opcode == websocket.ABNF.OPCODE_PONG, 30)
    finally:
        daemon.process.send_signal(signal.SIGCONT)
    messages, code = until_closed(link)
    assert (messages[-1]["heard"], code) == (28, 1000)


def test_gaps_of_no_length_keep_a_muted_stream_open():
    with Daemon("--idle-timeout", 4) as daemon, web_server(daemon.ingest, daemon.publish) as server:
        link = server.connect(stream="muted", **FLOATS)
        next_of(link, "opened")
        daemon.sender("clock")
        with daemon.control() as control:
            wait_for(
                lambda: link.send('{"type": "gap", "seconds": 0}') and "ended" in control.snapshot("clock")["status"]
            )
        link.send_binary(SPEECH.tobytes())
        events = finish(link)
    assert (lasting(events), of_type(events, "error")) == (lasting(run(SPEECH, stream="muted")), [])
