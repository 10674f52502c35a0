"""`lcm-stream web` as a real process on loopback, and plain clients of it."""

import http.client
import json
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path
from subprocess import PIPE, Popen
from urllib.parse import urlencode

import websocket

from lcm_stream.wire.encoding import event_from_map
from tests.support.processes import COMMAND


class Server:
    def __init__(self, process, log):
        self.process, self._log = process, log
        greeting = process.stdout.readline()
        assert greeting, self.log
        self.host = greeting.split("/")[2]

    @property
    def log(self):
        return Path(self._log.name).read_text()

    def connect(self, path="/v1/listen", options=None, **query):
        link = websocket.WebSocket(skip_utf8_validation=True)
        link.connect(f"ws://{self.host}{path}?{urlencode(query)}", timeout=60, **options or {})
        return link

    def ask(self, path, body=None, method=None, headers=None):
        """The response, with its `body` read."""
        with closing(http.client.HTTPConnection(self.host, timeout=120)) as connection:
            connection.request(method or ("GET" if body is None else "POST"), path, body, headers or {})
            response = connection.getresponse()
            response.body = response.read()
        return response


@contextmanager
def web_server(ingest, publish, *arguments, command=COMMAND, **options):
    line = list(map(str, [*command, "web", "--port", 0, "--ingest", ingest, "--publish", publish, *arguments]))
    with tempfile.NamedTemporaryFile() as log, Popen(line, stdout=PIPE, stderr=log, text=True, **options) as process:
        try:
            yield (server := Server(process, log))
        finally:
            process.kill()
        assert "Traceback" not in server.log, server.log


def texts_until_closed(link):
    """Every text that is still to come, and the close code."""
    texts = []
    while (frame := link.recv_data())[0] != websocket.ABNF.OPCODE_CLOSE:
        texts.append(frame[1].decode())
    link.shutdown()
    return texts, int.from_bytes(frame[1][:2])


def until_closed(link):
    texts, code = texts_until_closed(link)
    return list(map(json.loads, texts)), code


def next_of(link, *kinds):
    while (message := json.loads(link.recv()))["type"] not in kinds:
        pass
    return message


def finish(link):
    """End the stream, and return the events that were still to come."""
    link.send('{"type": "end"}')
    messages, code = until_closed(link)
    assert code == 1000, messages[-1]
    return [event_from_map(message) for message in messages if "seq" in message]
