"""A virtual microphone: a private PulseAudio server whose null sink is the default source. Outputs can be added."""

import os
import subprocess

from tests.support.processes import wait_for


class VirtualMicrophone:
    def __init__(self, home):
        self._socket, self._devices = home / "socket", home / ".asoundrc"
        self.environment = os.environ | {
            "HOME": str(home),
            "XDG_RUNTIME_DIR": str(home),
            "PULSE_SERVER": f"unix:{self._socket}",
        }
        # The last stands for a loopback driver's input, which carries an output's sound.
        devices = ["pcm.!default { type pulse }", "ctl.!default { type pulse }"]
        self._devices.write_text("\n".join([*devices, 'pcm.cable { type pulse device "speakers.monitor" }']))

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
        wait_for(lambda: self._run("pactl", "set-default-source", "mic.monitor").returncode == 0)

    def unplug(self):
        self._server.kill()
        self._server.wait()

    def add_output(self, name, *options):
        """Add a null sink as the default output, and return its module's number."""
        module = self.pactl("load-module", "module-null-sink", f"sink_name={name}", "norewinds=1", *options)
        self.pactl("set-default-sink", name)
        return module.strip()

    def add_input(self, name):
        """Give the microphone a further name."""
        self._devices.write_text(f"{self._devices.read_text()}\npcm.{name} {{ type pulse }}")

    def play(self, path, output="mic"):
        assert self._run("paplay", "-d", output, path).returncode == 0

    def pactl(self, *arguments):
        done = self._run("pactl", *arguments)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def _run(self, *command):
        return subprocess.run(command, env=self.environment, capture_output=True, text=True, timeout=120)
