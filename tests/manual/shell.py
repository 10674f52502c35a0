"""Types the manual's commands as a reader would, on stand-in files, a virtual microphone and free loopback ports."""

import os
import re
import shlex
import signal
import subprocess
import sys
from collections import defaultdict
from itertools import count

from tests.manual import forked
from tests.manual.not_run import check_without_running
from tests.manual.pages import ROOT
from tests.manual.stand_ins import provide
from tests.support.processes import free_port, wait_for
from tests.support.words import TINY_EN

_MAIN = "from lcm_stream.clients.cli.main import main; main()"
_OTHER_PROGRAMS = ("cp", "curl", "mkdir", "python")
_TO_SAVE_TIME = {
    "demo": "--speed 0",
    "send": "--speed 0",
    "diarize": "--jobs 1",
    "replay": "--jobs 1",
    "tune": "--jobs 1 --trials 8",
    "train": "--jobs 1 --preset small",
}
_MICROPHONES_VARIABLES = ("HOME", "XDG_RUNTIME_DIR", "PULSE_SERVER")
_SERVERS = {"serve": "ready: ingest", "web": "Open http"}  # With what each says when it is ready.


class Shell:
    """`fixture` gives a fixture by its name, so that only the pages that need the microphone or the networks pay."""

    def __init__(self, folder, fixture):
        self._folder, self._fixture = folder, fixture
        self._ports = defaultdict(free_port)
        self._logs = (folder / f".printed-{number}" for number in count())
        self._processes, self._servers, self._microphone = [], [], None
        self._environment = os.environ | {"no_proxy": "*", "PATH": f"{sys.prefix}/bin:{os.environ['PATH']}"}
        for screen in ("DISPLAY", "WAYLAND_DISPLAY"):  # Or `web` would start a browser.
            self._environment.pop(screen, None)

    def type(self, line):
        """Run a command, and return what it printed. A server is left running."""
        line = re.sub(r"\s+# .*", "", line)
        if check_without_running(line):
            return ""
        provide(self._folder, line)
        program, *arguments = shlex.split(line := self._localised(line))
        if program == "lcm-stream":
            return self._lcm_stream(arguments)
        assert program in _OTHER_PROGRAMS, f"no rule says how to test: {line}"
        assert program != "curl" or "://" in line, f"this would leave loopback: {line}"
        options = {"cwd": self._folder, "env": self._environment, "capture_output": True, "text": True, "timeout": 120}
        done = subprocess.run(line.replace("curl ", "curl --fail-with-body "), shell=True, **options)
        assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
        return done.stdout

    def python(self, code):
        provide(self._folder, code)
        return self._finish(*self._start(self._localised(code), ["snippet"]))

    def stop_servers(self):
        while self._servers:
            self._finish(*self._servers.pop(), interrupt=True)

    def close(self):
        for process in self._processes:
            process.kill()
            process.join()

    def _localised(self, code):
        """Every host becomes loopback, every port a free one, and every path one in the folder or the checkout."""
        code = re.sub(r"://[^\s/'\"]+:(\d+)", lambda port: f"://127.0.0.1:{self._ports[port[1]]}", code)
        code = re.sub(r"--metrics \S*?(\d+)(?!\S)", lambda port: f"--metrics {self._ports[port[1]]}", code)
        code = re.sub(r"--host \S+", "--host 127.0.0.1", code)
        assert not re.search(r"://(?!127\.0\.0\.1:)", code), f"this would leave loopback: {code}"
        code = re.sub(r"(?<= )/(?=\w)", "", code)
        code = re.sub(r"(?<= )(?=(deploy|examples|lcm_stream)/)", f"{ROOT}/", code)
        return re.sub(r"--whisper \S+", f"--whisper {TINY_EN} --threads 1", code)

    def _lcm_stream(self, arguments):
        command = arguments[0]
        arguments += _TO_SAVE_TIME.get(command, "").split()
        if command == "transcribe" or "--transcript" in arguments:  # The default models would be downloaded.
            arguments += ["--whisper", str(TINY_EN), "--threads", "1"]
        if command == "web":
            arguments += ["--port", str(self._ports["7463"])]
        if "--config" in arguments:  # The file names the usual ports.
            arguments[1:1] = ["--ingest", self._endpoint("7461"), "--publish", self._endpoint("7462")]
        if "neural" in arguments:
            self._fixture("neural")
        if command in ("devices", "live") or "--mic" in arguments:
            self._plug_in()
        process, log = self._start(_MAIN, ["lcm-stream", *arguments])

        def wait_until(condition):
            wait_for(lambda: condition() or not process.is_alive(), 120)
            assert process.is_alive(), f"{process.name}\n{log.read_text()}"

        if command in _SERVERS:
            wait_until(lambda: _SERVERS[command] in log.read_text())
            self._servers.append((process, log))
            return log.read_text()
        if command == "live":
            wait_until(lambda: self._microphone.pactl("list", "short", "source-outputs"))
            provide(self._folder, "sentence.wav")
            self._microphone.play(self._folder / "sentence.wav")
        if follows_all := command == "watch" and "--stream" not in arguments:
            wait_until(lambda: " S1" in log.read_text())
        return self._finish(process, log, interrupt=command == "live" or follows_all)

    def _plug_in(self):
        if not self._microphone:
            self._microphone = self._fixture("microphone")
            self._microphone.add_output("headset")
            self._microphone.add_input("USB")
            self._environment |= {name: self._microphone.environment[name] for name in _MICROPHONES_VARIABLES}

    def _endpoint(self, port):
        return f"tcp://127.0.0.1:{self._ports[port]}"

    def _start(self, code, arguments):
        log, endpoints = next(self._logs), (self._endpoint("7461"), self._endpoint("7462"))
        self._processes.append(
            process := forked.start(code, arguments, self._folder, self._environment, endpoints, log)
        )
        process.name = shlex.join(arguments)
        return process, log

    def _finish(self, process, log, interrupt=False):
        if interrupt:
            os.kill(process.pid, signal.SIGINT)
        process.join(200)
        printed = log.read_text()
        assert process.exitcode == 0, f"{process.name}\n{printed}"
        assert "Traceback" not in printed, f"{process.name}\n{printed}"
        return printed
