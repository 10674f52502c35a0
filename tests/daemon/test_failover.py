"""Daemons that share a store in NATS take each other's streams over."""

import signal

import msgpack
import pytest
import zmq

from lcm_stream import LcmStreamError, LcmStreamWarning
from lcm_stream.clients import Sender, Subscriber
from lcm_stream.service.storage.reading import stored_events
from lcm_stream.wire.encoding import event_from_map
from lcm_stream.wire.endpoints import daemons_for
from tests.support.audio import RATE, assert_tiles, conversation, of_type, run
from tests.support.nats import Cluster, subjects_in
from tests.support.processes import Daemon, RawClient, free_port, lasting, patched_command, until, wait_for
from tests.support.web import next_of, until_closed, web_server

pytestmark = pytest.mark.filterwarnings("ignore:no answer", "ignore:.*cannot take the stream")


class Pair:
    """Two daemons, of which `first` is the one that a sender of "talk" tries first."""

    def __init__(self, stack, *arguments, **options):
        daemons = [stack.enter_context(Daemon("--workers", 1, *arguments, **options)) for _ in range(2)]
        self.ingest, self.publish = [each.ingest for each in daemons], [each.publish for each in daemons]
        self.first, self.second = sorted(daemons, key=lambda each: daemons_for("talk", self.ingest).index(each.ingest))


@pytest.fixture
def pair(nats_server, stack):
    yield (daemons := Pair(stack, "--nats", nats_server.url))
    assert "Traceback" not in daemons.first.log + daemons.second.log


def streams_of(daemon):
    with daemon.control() as control:
        return [stream["stream"] for stream in control.status()["streams"]]


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_a_stream_moves_there_and_back_and_a_subscriber_gets_each_event_once(how, pair, nats_server, talk_events):
    with Subscriber(pair.publish) as subscriber, Sender("talk", RATE, ingest=pair.ingest) as sender:
        sender.send(conversation()[: 15 * RATE])
        events = until(subscriber, "final")
        assert pair.first.stop(how) == (0 if how == signal.SIGTERM else -how)
        sender.send(conversation()[15 * RATE : 34 * RATE])  # Past a checkpoint.
        pair.second.wait_until_heard(34, sender)
        events += until(subscriber, "final", 40)
        assert subscriber.ingest_of("talk") == pair.second.ingest
        pair.first.start()
        pair.second.stop(how)
        sender.send(conversation()[34 * RATE :])
        sender.close()
        events += until(subscriber, "end")
        pair.second.start()
        pair.second.send("talk", conversation()[:RATE])
        events += until(subscriber, "end")
    assert lasting(events) == lasting(talk_events + run(conversation()[:RATE], stream="talk"))
    assert not [subject for subject in subjects_in(nats_server.url) if "journal" in subject]


def test_a_daemon_that_wakes_is_fenced_and_publishes_nothing_more(pair, nats_server, talk_events):
    with Sender("talk", RATE, ingest=pair.ingest) as sender, zmq.Context.instance().socket(zmq.SUB) as listener:
        listener.rcvtimeo, listener.linger = 60_000, 0
        listener.subscribe("")
        listener.connect(pair.first.publish)
        sender.send(conversation()[: 10 * RATE])
        while msgpack.unpackb(listener.recv_multipart()[1])["heard"] < 10:
            pass
        pair.first.process.send_signal(signal.SIGSTOP)
        sender.send(conversation()[10 * RATE : 25 * RATE])  # It wakes to this audio, and to a request to resume.
        pair.second.wait_until_heard(25, sender)
        while listener.poll(0):
            listener.recv_multipart()
        pair.first.process.send_signal(signal.SIGCONT)
        wait_for(lambda: "another daemon has taken talk" in pair.first.log)
        pair.first.sender("later").close()
        assert listener.recv_multipart()[0].startswith(b"later/")
        assert (streams_of(pair.first), streams_of(pair.second)) == ([], ["talk"])
        sender.send(conversation()[25 * RATE :])
    assert stored_events(nats_server.url, "talk", None) == (lasting(talk_events), None)
    assert "resuming" not in pair.first.log


def test_a_name_is_held_across_daemons_and_a_late_request_takes_nothing_back(pair):
    own = {"stream": "talk", "token": "mine", "sample_rate": RATE}
    with RawClient(pair.first.ingest) as first, RawClient(pair.second.ingest) as second:
        store = first.ask("open", **own)["store"]
        assert second.ask("open", **own | {"token": "other"})["code"] == "stream_taken"
        assert second.ask("name", stream="talk", speaker="S1")["message"] == "another daemon has the stream talk"
        assert second.ask("open", **own, resume=True, moves=1)["store"] == store
        assert first.receive(skipping=["ack", "waiting"])["code"] == "unknown_stream"
        assert first.ask("open", **own, resume=True)["code"] == "unknown_stream"
        assert second.ask("end", **own, offset=0)["type"] == "ended"
        assert first.ask("open", **own, resume=True, moves=2)["type"] == "ended"


def test_a_new_stream_passes_over_a_daemon_that_is_down_only_if_the_store_is_shared(pair, daemon):
    pair.first.kill()
    with Sender("talk", RATE, ingest=pair.ingest):
        assert streams_of(pair.second) == ["talk"]
    ingest = [daemon.ingest, f"tcp://127.0.0.1:{free_port()}"]
    name = next(name for name in map(str, range(99)) if daemons_for(name, ingest)[0] != daemon.ingest)
    with pytest.raises(LcmStreamError, match=f"no answer from {ingest[1]}"):
        Sender(name, RATE, ingest=ingest, timeout=3)


def test_a_stream_waits_until_the_next_daemon_has_room(nats_server, stack):
    pair, samples = Pair(stack, "--nats", nats_server.url, "--max-streams", 1), conversation()[: 6 * RATE]
    other = pair.second.sender("other")
    with Sender("talk", RATE, ingest=pair.ingest) as sender:
        pair.first.kill()
        with pytest.warns(LcmStreamWarning) as caught:
            sender.send(samples)
            wait_for(lambda: sender.wait(0.1) or any("cannot take the stream" in str(each.message) for each in caught))
        other.close()
    assert lasting(pair.second.events("talk")) == lasting(run(samples, stream="talk"))


def test_a_stream_whose_daemon_and_sender_are_both_gone_is_ended_by_another(nats_server, stack, tmp_path):
    patch = "import lcm_stream.service.storage.jetstream.store as s\ns._CONFIRM_SECONDS, s._ABANDONED_SECONDS = 0.2, 0"
    pair = Pair(stack, "--nats", nats_server.url, "--idle-timeout", 4, command=patched_command(tmp_path, patch))
    pair.first.sender("warm-up").close()  # Else the stream could become idle while the worker starts.
    pair.first.sender("talk", 8000).send(conversation()[: 6 * RATE : 2])
    pair.first.wait_until_heard(6)
    pair.first.kill()
    events = pair.second.events("talk")
    assert_tiles(events, 6)
    assert lasting(events) == lasting(run(conversation()[: 6 * RATE : 2], 8000, stream="talk"))


def test_a_websocket_does_not_notice_its_daemons_death(pair):
    others = "--ingest", pair.ingest[1], "--publish", pair.publish[1]
    samples = conversation()[: 14 * RATE]
    with web_server(pair.ingest[0], pair.publish[0], *others) as server:
        link = server.connect(stream="talk", sample_rate=RATE, encoding="f32")
        link.send_binary(samples[: 7 * RATE].tobytes())
        pair.first.wait_until_heard(7)
        pair.first.kill()
        link.send_binary(samples[7 * RATE :].tobytes())
        link.send('{"type": "end"}')
        next_of(link, "opened")
        messages, code = until_closed(link)
    assert (lasting(map(event_from_map, messages)), code) == (lasting(run(samples, stream="talk")), 1000)


def test_with_the_shipped_configuration_any_one_server_of_three_can_die(stack, tmp_path, talk_events):
    cluster = Cluster(tmp_path, stack)
    daemon = stack.enter_context(Daemon("--nats", cluster.url, env=cluster.environment))
    with daemon.sender("talk") as sender:
        sender.send(conversation()[: 12 * RATE])
        leader = wait_for(
            lambda: [each for each in cluster.servers if "stream leader for '$G > LCM_JOURNAL'" in each.log]
        )
        leader[0].kill()
        sender.send(conversation()[12 * RATE :])
    events = daemon.events("talk")
    assert (lasting(events), of_type(events, "error")) == (lasting(talk_events), [])
