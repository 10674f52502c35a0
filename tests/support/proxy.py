"""A TCP proxy on loopback, whose connections can be dropped as a network would drop them."""

import socket
import threading
from contextlib import contextmanager, suppress


class Proxy:
    def __init__(self, target):
        self._target = "127.0.0.1", int(target.rpartition(":")[2])
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.host = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._connections, self._is_down = [], False
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        _hang_up(self._listener)
        self.drop()

    def drop(self):
        dropped, self._connections = self._connections, []
        for connection in dropped:
            _hang_up(connection)

    @contextmanager
    def down(self):
        """Drop every connection meanwhile, new ones too."""
        self._is_down = True
        self.drop()
        yield
        self._is_down = False

    def _accept(self):
        with suppress(OSError):
            while True:
                pair = self._listener.accept()[0], socket.create_connection(self._target)
                self._connections += pair
                if self._is_down:
                    self.drop()
                for ends in (pair, pair[::-1]):
                    threading.Thread(target=_copy, args=ends, daemon=True).start()


def _copy(source, sink):
    with suppress(OSError):
        while data := source.recv(1 << 16):
            sink.sendall(data)
        sink.shutdown(socket.SHUT_WR)


def _hang_up(connection):
    with suppress(OSError), connection:
        connection.shutdown(socket.SHUT_RDWR)
