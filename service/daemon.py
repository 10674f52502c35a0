"""The daemon's one loop: requests in, steps to the workers, events out."""

import logging
import signal
import sqlite3
import time
from contextlib import ExitStack

import zmq

from lcm_stream.audio.samples import PcmFormat
from lcm_stream.engine.stream.diarizer import Diarizer
from lcm_stream.errors import LcmStreamError
from lcm_stream.service.call import Call, open_input
from lcm_stream.service.config import Config
from lcm_stream.service.database import LOCK_NAME, daemons_database, describe_failure
from lcm_stream.service.hub import Hub
from lcm_stream.service.locks import exclusive
from lcm_stream.service.metrics import Metrics
from lcm_stream.service.microphone import Lost, Microphone, Trouble
from lcm_stream.service.pool import STOP_SIGNALS, Pool
from lcm_stream.service.requests import Requests
from lcm_stream.service.retention import expire
from lcm_stream.service.sockets import Sockets
from lcm_stream.service.store import Store
from lcm_stream.service.streams import Stream
from lcm_stream.settings import Settings

log = logging.getLogger(__name__)

_BEAT_SECONDS = 0.5
_POLL_MS = 40


def serve(config: Config) -> None:
    """Run until SIGINT, SIGTERM or SIGHUP. Call it from the main thread."""
    with ExitStack() as stack:
        Daemon(config, stack).run()


class Daemon:
    def __init__(self, config: Config, stack: ExitStack) -> None:
        self._config = config
        self._signal: int | None = None
        for number in STOP_SIGNALS:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # As under nohup.
                stack.callback(signal.signal, number, signal.signal(number, self._on_signal))
        _check_model_and_voices(config)
        if config.state:
            config.state.mkdir(0o700, parents=True, exist_ok=True)
            stack.enter_context(exclusive(config.state / LOCK_NAME, str(config.state)))
        store = Store(stack.enter_context(daemons_database(config.state)))
        self._sockets = Sockets(config, stack)
        self._microphone: Microphone | Call | None = None
        if config.mic or config.system:
            self._microphone = stack.enter_context(open_input(config.mic or "default", config.system))
        self._mic_stream: Stream | None = None
        self._metrics = Metrics()
        if address := config.metrics_address:
            log.info("metrics on http://%s:%d/metrics", address[0], self._metrics.serve(*address, stack))
        self._pool = Pool(config)
        stack.callback(self._pool.stop)
        self._hub = Hub(config, store, self._sockets, self._pool, self._metrics)
        self._requests = Requests(self._hub)
        self._next_beat = 0.0

    def run(self) -> None:
        try:
            self._hub.recover()
            for stream in self._hub.streams.values():
                if not stream.record.owner:  # What a microphone heard in between is gone, so it starts afresh.
                    stream.close()
            log.info("ready: ingest %s publish %s", self._sockets.ingest_endpoint, self._sockets.publish_endpoint)
            while self._signal is None:
                self._turn()
            self._drain()
        except sqlite3.Error as error:
            self._hub.abandon("store_failed", describe_failure(error))
            raise
        if self._microphone:
            self._microphone.raise_if_failed()

    def _on_signal(self, number: int, _: object) -> None:
        if self._signal is None:
            self._signal = number
        elif number != signal.SIGHUP:  # A closing terminal sends that twice.
            raise KeyboardInterrupt

    def _turn(self) -> None:
        poller = zmq.Poller()
        workers = {worker.connection.fileno(): worker for worker in self._pool.workers}
        for source in (self._sockets.ingest, self._sockets.publish):
            poller.register(source, zmq.POLLIN)
        for descriptor, worker in workers.items():
            poller.register(descriptor, zmq.POLLIN | (zmq.POLLOUT if worker.unsent else 0))
        ready = dict(poller.poll(_POLL_MS))
        for descriptor in workers.keys() & ready.keys():
            self._hub.collect(workers[descriptor])
        if self._sockets.publish in ready:
            for topic in set(self._sockets.subscriptions()):
                self._hub.greet(topic)
        if self._sockets.ingest in ready:
            for peer, frames in self._sockets.requests():
                self._requests.handle(peer, frames)
        if self._microphone and not self._requests.stopping:
            self._listen(self._microphone)
        if time.monotonic() >= self._next_beat:
            self._beat()
        for worker in self._pool.workers:
            worker.dispatch()
        self._hub.commit()

    def _beat(self) -> None:
        now = time.monotonic()
        self._next_beat = now + _BEAT_SECONDS
        for worker in [worker for worker in self._pool.workers if worker.is_hung_after(_BEAT_SECONDS)]:
            self._hub.replace(worker, "hangs")
        for stream in self._hub.streams.values():
            self._hub.beat(stream.record)
            if stream.record.owner and not stream.closing and now - stream.last_active > self._config.idle_timeout:
                self._hub.report(stream, "idle", f"nothing came for {self._config.idle_timeout:g} s; the stream ends")
                stream.close()
        if self._sockets.guests:
            self._sockets.guests.cut_off_withdrawn()
        if days := self._config.keep_days:
            running = [stream.record for stream in self._hub.streams.values()]
            expire(self._hub.store, running, days * 24 * 3600)
        self._metrics.backlogs = {name: stream.backlog for name, stream in self._hub.streams.items()}
        self._metrics.counts["dropped_replies"] = self._sockets.dropped_replies

    def _listen(self, microphone: Microphone | Call) -> None:
        name = self._config.mic_stream
        if name not in self._hub.streams and len(self._hub.streams) < self._config.max_streams:
            pcm = PcmFormat(microphone.sample_rate, microphone.channels, "f32")
            self._mic_stream = self._hub.open(name, "", pcm, Settings.from_map(self._config.settings))
        stream = self._mic_stream
        if stream is None or stream is not self._hub.streams.get(name):
            return
        for item in microphone.read(stream.room):
            if isinstance(item, Trouble):
                self._hub.report(stream, item.code, item.message)
            elif isinstance(item, Lost):
                stream.take_gap(stream.received, item.frames, item.reason)
            else:
                stream.take_audio(stream.received, item.tobytes())
        if microphone.failed and self._signal is None:
            self._signal = signal.SIGTERM

    def _drain(self) -> None:
        """With stored state, senders' streams stay open for the next start, except on Ctrl-C. All others end."""
        log.info("stopping")
        self._turn()
        self._requests.stopping = True
        resumable = self._config.state is not None and self._signal != signal.SIGINT
        for stream in self._hub.streams.values():
            if not (resumable and stream.record.owner):
                stream.close()
        while any(worker.batch or any(stream.waiting for stream in worker.streams) for worker in self._pool.workers):
            self._turn()


def _check_model_and_voices(config: Config) -> None:
    """So that a mistake shows at the start, and not with the first stream."""
    if config.voices:
        try:
            config.voices.mkdir(0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise LcmStreamError(f"cannot use {config.voices} for voices: {error.strerror}") from None
    Diarizer(model=None if config.model == "default" else config.model, voices=config.voices)
