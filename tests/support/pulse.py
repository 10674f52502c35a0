"""A virtual microphone: a private PulseAudio server whose null sink is the default source."""

import os
import subprocess

from tests.support.processes import wait_for


class VirtualMicrophone:
    def __init__(self, home):
        self._socket = home / "socket"
        self.environment = os.environ | {
            "HOME": str(home),
            "XDG_RUNTIME_DIR": str(home),
            "PULSE_SERVER": f"unix:{self._socket}",
        }
        (home / ".asoundrc").write_text("pcm.!default { type pulse }\nctl.!default { type pulse }\n")

    def plug_in(self):
        self._socket.unlink(missing_ok=True)
        modules = [
            "module-null-sink sink_name=mic rate=48000 norewinds=1",
            f"module-native-protocol-unix socket={self._socket} auth-anonymous=1",
        ]
        command = ["pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1", "--use-pid-file=no"]
        self._server = subprocess.Popen(
            [*command, *(f"--load={module}" for module in modules)], env=self.environment, stderr=subprocess.DEVNULL
        )
        wait_for(lambda: self._run("pactl", "set-default-source", "mic.monitor") == 0)

    def unplug(self):
        self._server.kill()
        self._server.wait()

    def play(self, path):
        assert self._run("paplay", "-d", "mic", path) == 0

    def _run(self, *command):
        return subprocess.run(command, env=self.environment, capture_output=True, timeout=120).returncode
