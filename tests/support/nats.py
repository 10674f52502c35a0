"""Real NATS servers on loopback."""

import os
import re
import subprocess
import sys
from contextlib import closing
from pathlib import Path

from lcm_stream.service.storage.jetstream.client import JetStream
from tests.support.processes import free_port, wait_for

SERVER = Path(sys.executable).with_name("nats-server")
SHIPPED = Path(__file__).parents[2] / "deploy" / "nats-server.conf"


class NatsServer:
    def __init__(self, folder, config):
        folder.mkdir(parents=True)
        self._config, self._log = folder / "server.conf", folder / "log"
        self._config.write_text(config)
        self.port = re.search(r'listen: "127.0.0.1:(\d+)"', config)[1]
        self.url = f"{'tls' if 'tls {' in config else 'nats'}://127.0.0.1:{self.port}"
        self.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def log(self):
        return self._log.read_text()

    def start(self):
        with self._log.open("w") as log:
            self.process = subprocess.Popen([SERVER, "-c", self._config], stderr=log)
        wait_for(lambda: "Server is ready" in self.log or self.process.poll() is not None)
        assert self.process.poll() is None, self.log

    def kill(self):
        self.process.kill()
        self.process.wait()


def lone_server(folder, more="", jetstream=""):
    storage = f'jetstream {{ store_dir: "{folder}", sync_interval: always\n{jetstream} }}'
    return NatsServer(folder, f'listen: "127.0.0.1:{free_port()}"\n{storage}\n{more}')


def subjects_in(url):
    """All the subjects that have messages."""
    with closing(JetStream(url)) as jetstream:
        streams = ("LCM_JOURNAL", "LCM_EVENTS", "LCM_RUNS")
        return [subject for stream in streams for subject in jetstream.run(jetstream.subjects(stream))]


def certificates(folder):
    """Make an authority, and a certificate that serves servers and clients alike. Return the variables for a client."""
    new = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-days", "2"]
    authority = "-subj /CN=authority -keyout ca.key -out ca.pem -addext keyUsage=keyCertSign"
    server = "-subj /CN=server -keyout server.key -out server.pem -CA ca.pem -CAkey ca.key"
    server += " -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    for arguments in (authority, server):
        subprocess.run([*new, *arguments.split()], cwd=folder, check=True, capture_output=True)
    files = {"NATS_CA": "ca.pem", "NATS_CERT": "server.pem", "NATS_KEY": "server.key"}
    return {name: str(folder / file) for name, file in files.items()}


class Cluster:
    """Three servers with the shipped configuration."""

    def __init__(self, folder, stack):
        self.variables = certificates(folder)
        self.environment = os.environ | self.variables
        routes, self.servers = {number: f"127.0.0.1:{free_port()}" for number in "123"}, []
        for number, route in routes.items():
            config = re.sub(r"nats(\d)\.example\.org:6222", lambda host: routes[host[1]], SHIPPED.read_text())
            config = config.replace("0.0.0.0:4222", f"127.0.0.1:{free_port()}").replace("0.0.0.0:6222", route)
            config = config.replace("/etc/nats", str(folder)).replace("/var/lib/nats", str(folder / number))
            assert not re.search(r"0\.0\.0\.0|example", config)
            self.servers.append(
                stack.enter_context(NatsServer(folder / number, config.replace("nats1", f"nats{number}")))
            )
        self.url = ",".join(server.url for server in self.servers)
