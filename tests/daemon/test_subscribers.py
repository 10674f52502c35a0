"""No final label is lost on the way to a subscriber."""

import signal

import msgpack
import numpy as np
import pytest
import zmq

from lcm_stream import Final, LcmStreamError, LcmStreamWarning, Status
from lcm_stream.clients import Subscriber
from lcm_stream.clients.display.state import DisplayState
from lcm_stream.clients.zeromq import feed, fetcher
from tests.support.audio import RATE, conversation, of_type, run, turns_of
from tests.support.processes import ANY_PORT, Daemon, cli, free_port, lasting, patched_command, start, until, wait_for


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
    samples, short = np.concatenate([conversation(), np.zeros(900 * RATE, np.float32)]), conversation()[: 7 * RATE]
    with Daemon(publish=f"ipc://{tmp_path}/out") as daemon, daemon.subscriber() as subscriber:
        with daemon.sender("long") as sender:
            events = until(subscriber, "status")
            sender.send(samples)
        for name in ("long", "unheard of", "unheard of"):
            daemon.send(name, short)
        events += until(subscriber, "end", 4)
    expected = run(samples, stream="long")
    assert len(of_type(events, "provisional")) < len(of_type(expected, "provisional"))
    assert lasting(e for e in events if e.stream == "long") == lasting(expected + run(short, stream="long"))
    assert lasting(e for e in events if e.stream != "long") == 2 * lasting(run(short, stream="unheard of"))


def test_one_that_connects_long_after_streams_came_and_went(tmp_path, monkeypatch):
    monkeypatch.setattr(feed, "RECENT_SECONDS", 0)
    forgetful = patched_command(tmp_path, "import lcm_stream.wire.requests as wire\nwire.RECENT_SECONDS = 0")
    short = conversation()[:RATE]
    with Daemon(command=forgetful, publish=f"ipc://{tmp_path}/out") as daemon:
        daemon.send("too early", short)
        with Subscriber(f"ipc://{tmp_path}/later") as subscriber:
            daemon.send("talk", short)
            (tmp_path / "later").symlink_to("out")
            assert lasting(until(subscriber, "end")) == lasting(run(short, stream="talk"))


def test_a_late_one_that_cannot_fetch_marks_the_hole_and_goes_on(daemon, talk_events):
    nowhere = f"tcp://127.0.0.1:{free_port()}"
    with daemon.sender("talk") as sender:
        sender.send(conversation()[: 20 * RATE])
        daemon.wait_until_heard(20)
        with daemon.subscriber(ingest=nowhere) as subscriber:
            events = until(subscriber, "status")
            sender.send(conversation()[20 * RATE :])
            sender.close()
            events += until(subscriber, "end")
    live = [event for event in talk_events if event.heard > 20]
    (hole,) = of_type(events, "error")
    assert (hole.code, hole.start, hole.end) == ("events_missed", 0, of_type(live, "final")[0].start)
    assert f"events 1 to {live[0].seq - 1} of talk" in hole.message
    assert nowhere in hole.message
    assert lasting(events) == lasting(live)
    result = cli("watch", "--publish", daemon.publish, "--stream", "talk", "--ingest", nowhere, check=False)
    assert result.returncode == 1
    assert "cannot be reached" in result.stderr


def test_an_event_of_a_later_run_is_not_taken_for_the_next_of_an_earlier_one():
    def final(seq, **more):
        return Final(stream="s", seq=seq, heard=seq, start=seq - 1, end=seq, turns=()).to_map() | more

    with zmq.Context.instance().socket(zmq.XPUB) as socket:
        socket.linger = 0
        socket.bind(ANY_PORT)
        with Subscriber(socket.last_endpoint.decode(), ingest=f"tcp://127.0.0.1:{free_port()}") as subscriber:
            socket.recv()
            status = Status(stream="s", seq=0, heard=0, backlog=0, level=0, run="first").to_map()
            for event in (status, final(1), final(2, run="second", end=1.5), final(2)):
                socket.send_multipart([b"s/", msgpack.packb(event)])
            assert [event.end for event in lasting(until(subscriber, "final", 2))] == [1, 2]


def test_a_name_given_after_the_end_is_what_watch_shows(daemon):
    daemon.send("talk", conversation()[: 6 * RATE])
    with daemon.control() as control:
        for name in ("Old", "New"):
            control.name_speaker("talk", turns_of(daemon.events("talk"))[0].speaker, name)
    assert "talk time: New" in cli("watch", "--publish", daemon.publish, "--stream", "talk").stdout


def test_a_daemon_that_hangs_or_dies_gets_one_warning_each_time(daemon, monkeypatch):
    monkeypatch.setattr(feed, "_PATIENCE_SECONDS", 0.5)
    monkeypatch.setattr(fetcher, "_RESEND_SECONDS", 0.5)
    with daemon.subscriber() as subscriber, pytest.warns(LcmStreamWarning) as warned:
        daemon.send("talk", conversation()[:RATE])
        until(subscriber, "end")
        for how, trouble in ((signal.SIGSTOP, "seems to hang"), (signal.SIGCONT, "None"), (signal.SIGKILL, "running?")):
            daemon.process.send_signal(how)
            wait_for(lambda trouble=trouble: not subscriber.receive(0.1) and trouble in str(subscriber.trouble))
        subscriber.receive(0.5)
    assert ["seems to hang" in str(warning.message) for warning in warned] == [True, False]


def test_speech_faster_than_real_time_is_not_called_silence(talk_events):
    display, hints = DisplayState(), set()
    for event in [Status(stream="talk", seq=0, heard=0, backlog=0, level=-120), *talk_events]:
        hints.add(display.add(event).hint)
        if event.type == "provisional" and event.heard % 10 == 0:  # A status that happens to fall in a pause.
            hints.add(display.add(Status(stream="talk", seq=event.seq, heard=event.heard, backlog=0, level=-90)).hint)
    assert hints == {None}


def test_a_daemon_that_forgot_the_stream_is_reported(daemon):
    watcher = start("watch", "--publish", daemon.publish, "--stream", "talk", "--json")
    with daemon.subscriber() as subscriber:
        sender = daemon.sender("talk")
        until(subscriber, "status")
        assert "status" in watcher.stdout.readline()
        daemon.kill()
        daemon.start()
        assert until(subscriber, "error")[-1].code == "stream_lost"
    assert "error: talk is lost" in watcher.communicate(timeout=60)[1]
    assert watcher.returncode == 1
    with pytest.raises(LcmStreamError, match="without --state"):
        sender.close()


def test_ctrl_c_with_no_daemon_exits_at_once():
    watcher = start("watch", "--publish", f"tcp://127.0.0.1:{free_port()}")
    assert "Waiting" in watcher.stderr.readline()
    watcher.send_signal(signal.SIGINT)
    assert watcher.communicate(timeout=10) == ("", "")
