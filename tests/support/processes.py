"""The command line and the daemon, as real processes on loopback."""

import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import msgpack
import psutil
import zmq

from lcm_stream.clients import Control, Sender, Subscriber
from tests.support.audio import RATE

COMMAND = [str(Path(sys.executable).with_name("lcm-stream"))]
ANY_PORT = "tcp://127.0.0.1:*"


def cli(*arguments, check=True, **options):
    options = {"text": not isinstance(options.get("input"), bytes), "timeout": 240} | options
    result = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, **options)
    assert "Traceback" not in str(result.stderr), result.stderr
    assert not check or result.returncode == 0, result.stderr
    return result


def refused(*arguments, **options):
    """The one line with which the command fails."""
    result = cli(*arguments, check=False, **options)
    assert result.returncode != 0
    (line,) = result.stderr.splitlines()
    return line


def start(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **pipes | options)


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.03)
    return value


def patched_command(folder, patch):
    """The command line with `patch` run first. A daemon's workers import the script too, and so get the patch."""
    script = folder / "patched.py"
    script.write_text(
        f"import os; os.environ['OPENBLAS_NUM_THREADS'] = '1'\n{patch}\n"
        "from lcm_stream.clients.cli.main import main\nif __name__ == '__main__':\n    main()\n"
    )
    return [sys.executable, script]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Daemon:
    def __init__(self, *arguments, command=COMMAND, ingest=ANY_PORT, publish=ANY_PORT, **options):
        self._command, self._arguments, self._options = command, list(map(str, arguments)), options
        self.ingest, self.publish, self._senders = ingest, publish, []
        self.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self, command=None):
        """Again on the same ports, if it has run before."""
        self._command = command or self._command
        self._log = tempfile.NamedTemporaryFile()  # noqa: SIM115
        command = [*self._command, "serve", *self._arguments, "--ingest", self.ingest, "--publish", self.publish]
        self.process = subprocess.Popen(command, stderr=self._log, **self._options)
        pattern = re.compile(r"ready: ingest (\S+) publish (\S+)\n")
        wait_for(lambda: pattern.search(self.log) or self.process.poll() is not None)
        ready = pattern.search(self.log)
        assert ready, self.log
        self.ingest, self.publish = ready.groups()

    @property
    def log(self):
        return Path(self._log.name).read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(60)

    def processes(self):
        return [main := psutil.Process(self.process.pid), *main.children()]

    def written_bytes(self):
        """What its processes have sent to the disk, in whole pages."""
        return sum(process.io_counters().write_bytes for process in self.processes())

    def workers(self):
        return [child for child in psutil.Process(self.process.pid).children() if "spawn_main" in str(child.cmdline())]

    def sender(self, stream, rate=RATE, channels=1, **options):
        # One that is collected as garbage drops whatever it has not yet put on the wire.
        self._senders.append(Sender(stream, rate, channels, ingest=self.ingest, **options))
        return self._senders[-1]

    def subscriber(self, stream=None, **options):
        return Subscriber(self.publish, stream, **options)

    def control(self, **options):
        return Control(self.ingest, **{"timeout": 30} | options)

    def send(self, stream, samples, rate=RATE, **options):
        with self.sender(stream, rate, 1 if samples.ndim == 1 else samples.shape[1], **options) as sender:
            sender.send(samples)

    def events(self, stream, **options):
        with self.subscriber(stream, **options) as subscriber:
            return until(subscriber, "end")

    def wait_until_heard(self, seconds, sender=None):
        """Give the `sender` if it may have to send again, after a restart."""

        def has_heard():
            if sender:
                sender.wait(0.02)
            return any(stream["heard"] >= seconds for stream in control.status()["streams"])

        with self.control() as control:
            wait_for(has_heard)


def until(subscriber, kind, count=1):
    events, deadline = [], time.monotonic() + 120
    while count:
        assert time.monotonic() < deadline, f"no {kind} event came"
        if event := subscriber.receive(1):
            events.append(event)
            count -= event.type == kind
    return events


def lasting(events):
    """What is stored, and so what no subscriber can miss."""
    return [event for event in events if event.type not in ("provisional", "status", "error")]


class RawClient:
    """Speaks the protocol by docs/protocol.md alone."""

    def __init__(self, endpoint):
        self.socket = zmq.Context.instance().socket(zmq.DEALER)
        self.socket.linger, self.socket.rcvtimeo = 0, 60_000
        self.socket.connect(endpoint)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def send(self, kind, **fields):
        self.socket.send(msgpack.packb({"v": 1, "type": kind, **fields}))

    def receive(self, skipping=()):
        while (reply := msgpack.unpackb(self.socket.recv()))["type"] in skipping:
            pass
        return reply

    def ask(self, kind, **fields):
        self.send(kind, **fields)
        return self.receive(skipping=["ack", "waiting"])
