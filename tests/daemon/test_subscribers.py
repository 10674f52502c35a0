"""No final label is lost on the way to a subscriber."""

import signal

import msgpack
import numpy as np
import pytest
import zmq

from lcm_stream import LcmStreamError
from tests.support.audio import RATE, conversation, of_type, run
from tests.support.processes import Daemon, free_port, lasting, start, until


def test_a_plain_subscriber_sees_topics_and_maps(daemon, talk_events):
    with zmq.Context.instance().socket(zmq.SUB) as socket, daemon.sender("talk") as sender:
        socket.rcvtimeo, socket.linger = 60_000, 0
        socket.subscribe("talk/")
        socket.connect(daemon.publish)
        assert socket.recv_multipart()[0] == b"talk/status"
        sender.send(conversation())
        sender.close()
        received = []
        while not received or received[-1][0] != b"talk/end":
            received.append(socket.recv_multipart())
    expected = [(f"talk/{event.type}".encode(), event.to_map()) for event in talk_events]
    assert [(topic, msgpack.unpackb(body)) for topic, body in received if topic != b"talk/status"] == expected


def test_joining_in_the_middle(daemon, talk_events):
    with daemon.sender("talk") as sender:
        sender.send(conversation()[: 20 * RATE])
        daemon.wait_until_heard(20)
        with daemon.subscriber() as subscriber:
            events = until(subscriber, "provisional")
            assert events[-1].heard == 20
            sender.send(conversation()[20 * RATE :])
            sender.close()
            events += until(subscriber, "end")
    assert lasting(events) == lasting(talk_events)


def test_one_that_stops_reading_holds_nothing_up_and_catches_up(tmp_path):
    # ipc has small kernel buffers, so that ZeroMQ soon has to drop.
    samples = np.concatenate([conversation(), np.zeros(1200 * RATE, np.float32)])
    with Daemon(publish=f"ipc://{tmp_path}/out") as daemon, daemon.subscriber() as subscriber:
        with daemon.sender("long") as sender:
            events = until(subscriber, "status")
            sender.send(samples)
        daemon.send("long", conversation())
        events += until(subscriber, "end", 2)
    expected = run(samples, stream="long")
    assert len(of_type(events, "provisional")) < len(of_type(expected, "provisional"))
    assert lasting(events) == lasting(expected + run(conversation(), stream="long"))


def test_a_daemon_that_forgot_the_stream_is_reported(daemon):
    with daemon.subscriber() as subscriber:
        sender = daemon.sender("talk")
        until(subscriber, "status")
        daemon.kill()
        daemon.start()
        assert until(subscriber, "error")[-1].code == "stream_lost"
    with pytest.raises(LcmStreamError, match="without --state"):
        sender.close()


def test_ctrl_c_with_no_daemon_exits_at_once():
    watcher = start("watch", "--publish", f"tcp://127.0.0.1:{free_port()}")
    assert "Waiting" in watcher.stderr.readline()
    watcher.send_signal(signal.SIGINT)
    assert watcher.communicate(timeout=10) == ("", "")
