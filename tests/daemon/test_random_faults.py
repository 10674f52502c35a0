"""Pauses, restarts, kills and new streams at random: every subscriber must end up with what the store has."""

import random
import signal
from collections import defaultdict

import pytest
import zmq

from lcm_stream.clients.zeromq import connection
from lcm_stream.service.storage.reading import stored_events, stored_runs
from tests.support.audio import RATE, assert_tiles, conversation
from tests.support.processes import Daemon, lasting, patched_command, wait_for

# With queues this short, a pause of a moment loses what a pause of minutes would.
SHORT_QUEUES = """
import zmq
bind = zmq.Socket.bind
def bind_with_short_queue(socket, address):
    if socket.type == zmq.XPUB:
        socket.sndhwm, socket.sndbuf = 4, 1
    return bind(socket, address)
zmq.Socket.bind = bind_with_short_queue
"""
NAMES = ["a", "ab", "b", "c"]


class Listener:
    def __init__(self, daemon, stream, ended_before):
        self.subscriber, self.stream, self.ended_before = daemon.subscriber(stream), stream, ended_before
        self.is_paused, self.runs, self._current = False, defaultdict(list), {}

    def read(self):
        while not self.is_paused and (event := self.subscriber.receive(0)):
            assert event.type != "error", event
            if event.type == "status":
                self._current[event.stream] = event.run
            self.runs[self._current[event.stream]] += lasting([event])


@pytest.mark.filterwarnings("ignore:no answer")
@pytest.mark.parametrize("seed", [1, 2])
def test_every_subscriber_agrees_with_the_store(seed, storage, tmp_path, monkeypatch):
    dial = connection.Connection._dial

    def dial_with_short_queue(self, address):
        if self.socket.type == zmq.SUB:
            self.socket.rcvhwm = 4
        dial(self, address)

    monkeypatch.setattr(connection.Connection, "_dial", dial_with_short_queue)
    rng, state, senders, listeners = random.Random(seed), storage.place, {}, []
    command = patched_command(tmp_path, SHORT_QUEUES)
    with Daemon(*storage, "--workers", 1, command=command, publish=f"ipc://{tmp_path}/out") as daemon:

        def subscribe(stream):
            listeners.append(Listener(daemon, stream, {each.run for each in stored_runs(state) if each.ended}))

        def feed():
            if (name := rng.choice(NAMES)) not in senders:
                senders[name] = daemon.sender(name, settings={"final_latency": 1})
            start = rng.randrange(30 * RATE)
            senders[name].send(conversation()[start : start + rng.randrange(RATE, 5 * RATE)])
            senders[name].wait(0.05)

        def end():
            if senders:
                senders.pop(rng.choice(sorted(senders))).close()

        def pause():
            rng.choice(listeners[1:]).is_paused ^= True

        def restart():
            daemon.stop(rng.choice([signal.SIGTERM, signal.SIGKILL, signal.SIGKILL]))
            daemon.start()

        def kill_worker():
            for worker in daemon.workers():
                worker.kill()

        for stream in (None, None, None, "a"):
            subscribe(stream)
        listeners[0].is_paused = True  # Throughout.
        actions = [feed] * 30 + [end] * 12 + [pause] * 10 + [restart] * 3 + [kill_worker]
        actions += [lambda: subscribe(None), lambda: subscribe("b")]
        for action in rng.sample(actions, len(actions)):
            action()
            for listener in listeners:
                listener.read()
        while senders:
            end()

        runs = stored_runs(state)
        stored = {each.run: stored_events(state, each.name, each.run)[0] for each in runs}
        assert len(runs) > 2 * len(NAMES)
        for each in runs:
            assert_tiles(stored[each.run], each.heard)
        for listener in listeners:
            listener.is_paused = False
            owed = {each.run for each in runs if listener.stream in (None, each.name)} - listener.ended_before

            def has_all(listener=listener, owed=owed):
                listener.read()
                return all(len(listener.runs[run]) >= len(stored[run]) for run in owed | set(listener.runs))

            with listener.subscriber:
                wait_for(has_all, 30)
            assert listener.runs == {run: stored[run] for run in listener.runs}
