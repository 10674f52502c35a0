"""Three daemons and three NATS servers on loopback: what faults and NATS itself cost, for docs/operations.md."""

import os
import signal
import sys
import tempfile
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from itertools import count, islice
from pathlib import Path

import numpy as np
import psutil

from benchmarks.report import machine, publish, table
from benchmarks.resilience import PATIENCE, compare
from lcm_stream import End, Event, Final
from lcm_stream.clients import Sender, Subscriber
from lcm_stream.service.storage.jetstream.client import JetStream
from lcm_stream.wire.endpoints import daemons_for
from tests.support.audio import RATE, conversation
from tests.support.nats import Cluster
from tests.support.processes import Daemon, free_port, wait_for

FAULTS, STREAMS = 100, 6
BUSY_STREAMS, BUSY_SECONDS = 32, 55  # By then a stream has a checkpoint, and nearly 30 s of journal after it.
KINDS = ("`kill -9` of a daemon", "A daemon paused", "`kill -9` of a server", "A server paused")
PAUSE_SECONDS = 6, 12  # Or until the labels flow again, if that is later.
COST_STREAMS, WARM_UP_SECONDS, COST_SECONDS = (4, 16, 64), 10, 60
TENTH = RATE // 10


def tenth(number: int) -> np.ndarray:
    """A tenth of a second of the conversation, which goes round and round."""
    return conversation()[number % 360 * TENTH :][:TENTH]


class Calls:
    """Streams at real time, and one subscriber to all the daemons."""

    def __init__(self, daemons: list[Daemon], names: list[str]) -> None:
        self.events: dict[str, list[Event]] = {name: [] for name in names}
        self.is_over, self._daemons, self._began = False, daemons, time.monotonic()

    def feed(self, stream: str) -> int:
        """Return how many seconds were sent."""
        sent = 0
        with Sender(stream, RATE, ingest=[each.ingest for each in self._daemons], timeout=PATIENCE) as sender:
            while not self.is_over or sent % 10:
                sender.wait(self._began + (sent + 1) / 10 - time.monotonic())
                sender.send(tenth(sent))
                sent += 1
        return sent // 10

    def follow(self) -> None:
        with Subscriber([each.publish for each in self._daemons]) as subscriber:
            ends = 0
            while ends < len(self.events) and (event := subscriber.receive(PATIENCE)):
                if isinstance(event, Final):
                    self.events[event.stream].append(event)
                ends += isinstance(event, End)

    def run_during(self, disturb: Callable[[], None]) -> str:
        """Return how the finals compare with those of streams that nothing disturbed."""
        with ThreadPoolExecutor(len(self.events) + 1) as pool:
            following, feeding = pool.submit(self.follow), {name: pool.submit(self.feed, name) for name in self.events}
            try:
                disturb()
            finally:
                self.is_over = True
        following.result()
        counts = np.sum([compare(self.events[name], fed.result(), name) for name, fed in feeding.items()], 0)
        return "Of {:,} finals, {} were lost, {} changed and {} repeated.".format(*counts)

    def wait_for_labels(self) -> float:
        """Return the seconds until every stream has a final that was decided on audio from after now."""
        now = time.monotonic()
        wait_for(lambda: all(each and each[-1].heard > now - self._began for each in self.events.values()), PATIENCE)
        return time.monotonic() - now


def is_whole(jetstream: JetStream) -> bool:
    """Whether all three servers have all of the data, so that another fault is the only one."""
    infos = [jetstream.run(jetstream.stream_info(f"LCM_{name}")) for name in ("JOURNAL", "EVENTS", "RUNS")]
    return all([each.get("current") for each in info["cluster"].get("replicas", ())] == [True] * 2 for info in infos)


def has_streams(daemon: Daemon) -> bool:
    with daemon.control(timeout=PATIENCE) as control:
        return bool(control.status()["streams"])


def disturb(calls: Calls, daemons: list[Daemon], cluster: Cluster, outages: dict[str, list[float]]) -> None:
    rng = np.random.default_rng(0)
    for number, kind in enumerate(rng.permutation(np.resize(KINDS, FAULTS)), 1):
        with closing(JetStream(cluster.url)) as jetstream:
            wait_for(lambda jetstream=jetstream: is_whole(jetstream), PATIENCE)
        calls.wait_for_labels()
        victim = rng.choice(list(filter(has_streams, daemons)) if "daemon" in kind else cluster.servers)
        time.sleep(rng.uniform(0, 0.5))
        if "paused" in kind:
            victim.process.send_signal(signal.SIGSTOP)
            outages[kind].append(calls.wait_for_labels())
            time.sleep(max(0, rng.uniform(*PAUSE_SECONDS) - outages[kind][-1]))
            victim.process.send_signal(signal.SIGCONT)
        else:
            victim.kill()
            outages[kind].append(calls.wait_for_labels())
            victim.start()
        print(f"{number}. {kind}: {outages[kind][-1]:.1f} s", file=sys.stderr, flush=True)
        if any(daemon.process.poll() is not None for daemon in daemons):
            raise RuntimeError("a daemon has ended by itself")


def three_daemons(cluster: Cluster, stack: ExitStack) -> list[Daemon]:
    endpoints = [{kind: f"tcp://127.0.0.1:{free_port()}" for kind in ("ingest", "publish")} for _ in range(3)]
    return [stack.enter_context(Daemon("--nats", cluster.url, "--workers", 1, **each)) for each in endpoints]


def faults(cluster: Cluster, stack: ExitStack) -> str:
    daemons, outages = three_daemons(cluster, stack), defaultdict(list)
    calls = Calls(daemons, [f"call{number}" for number in range(STREAMS)])
    summary = calls.run_during(lambda: disturb(calls, daemons, cluster, outages))
    rows = [[kind, len(outages[kind]), float(np.median(outages[kind])), max(outages[kind])] for kind in KINDS]
    return table(["Fault", "times", "median s until all labels flow", "longest"], rows) + f"\n\n{summary}"


def busy(cluster: Cluster, stack: ExitStack) -> str:
    """Kill a daemon that has many streams."""
    daemons, outages = three_daemons(cluster, stack), []
    ingest = [daemon.ingest for daemon in daemons]
    its_names = (name for name in map("call{}".format, count()) if daemons_for(name, ingest)[0] == ingest[0])
    calls = Calls(daemons, list(islice(its_names, BUSY_STREAMS)))

    def kill() -> None:
        time.sleep(BUSY_SECONDS)
        calls.wait_for_labels()
        daemons[0].kill()
        outages.append(calls.wait_for_labels())

    summary = calls.run_during(kill)
    return f"A daemon with {BUSY_STREAMS} streams was replaced in {outages[0]:.1f} s. {summary}"


def cost_of_a_stream(daemons: list[Daemon], servers: list[psutil.Process], streams: int) -> np.ndarray:
    """Return what a second of a live stream takes: ms of CPU in each daemon and in the servers, and kB on one disk.

    The daemons run at the same time, so that whatever else the machine does slows them alike.
    """

    def used() -> np.ndarray:
        groups = [*(daemon.processes() for daemon in daemons), servers]
        milliseconds = [1000 * sum(sum(each.cpu_times()[:2]) for each in group) for group in groups]
        return np.array([*milliseconds, np.mean([each.io_counters().write_bytes for each in servers]) / 1000])

    with ExitStack() as stack:
        senders = [(n, stack.enter_context(daemon.sender(f"cost{n}"))) for n in range(streams) for daemon in daemons]
        for number, sender in senders:  # So that their blocks do not all end together.
            sender.send(conversation()[: number % 5 * TENTH])
        began = time.monotonic()
        for sent in range(10 * (WARM_UP_SECONDS + COST_SECONDS)):
            if sent == 10 * WARM_UP_SECONDS:
                before = used()
            time.sleep(max(0, began + sent / 10 - time.monotonic()))
            for number, sender in senders:
                sender.send(tenth(sent + 11 * number))
        if (late := time.monotonic() - began - WARM_UP_SECONDS - COST_SECONDS) > 2:
            raise RuntimeError(f"this machine fell {late:.0f} s behind with {streams} streams")
        return (used() - before) / COST_SECONDS / streams


def cost(cluster: Cluster, stack: ExitStack) -> str:
    rows, servers = [], [psutil.Process(server.process.pid) for server in cluster.servers]
    stores = ("--state", stack.enter_context(tempfile.TemporaryDirectory())), ("--nats", cluster.url)
    daemons = [stack.enter_context(Daemon(*store, "--workers", 1)) for store in stores]
    for streams in COST_STREAMS:
        files, daemon, nats, written = map(float, cost_of_a_stream(daemons, servers, streams))
        rows.append([streams, files, daemon, nats, f"{(daemon + nats) / files:.2f}", round(written)])
    header = ["Streams", "CPU ms/s: `--state`", "`--nats`", "its three servers", "ratio", "kB/s on each server's disk"]
    return f"{table(header, rows)}\n\nThat is for each stream, on {machine()}."


def main() -> None:
    warnings.filterwarnings("ignore", "no answer")
    parts = {"cost": cost, "busy": busy, "faults": faults}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
            cluster = Cluster(Path(folder), stack)
            os.environ |= cluster.variables
            publish("operations.md", f"failover-{name}", parts[name](cluster, stack))


if __name__ == "__main__":
    main()
