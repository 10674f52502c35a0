"""The daemon's one loop: requests in, steps to the workers, events out."""

import logging
import math
import signal
import sqlite3
import time
from contextlib import ExitStack
from typing import Any

import zmq

from lcm_stream.audio.samples import PcmFormat
from lcm_stream.engine.stream.diarizer import Diarizer
from lcm_stream.errors import LcmStreamError
from lcm_stream.service.capture.call import Call, input_settings, open_input
from lcm_stream.service.capture.microphone import Lost, Microphone, Trouble
from lcm_stream.service.config import Config
from lcm_stream.service.metrics import Metrics
from lcm_stream.service.network.sockets import Sockets
from lcm_stream.service.storage.database import LOCK_NAME, daemons_database, describe_failure
from lcm_stream.service.storage.file_store import FileStore
from lcm_stream.service.storage.journal import FileJournal
from lcm_stream.service.storage.locks import exclusive
from lcm_stream.service.storage.retention import expire
from lcm_stream.service.streaming.lifecycle import Lifecycle
from lcm_stream.service.streaming.pool import STOP_SIGNALS, Pool, Worker
from lcm_stream.service.streaming.requests import Requests
from lcm_stream.service.streaming.stream import Stream

log = logging.getLogger(__name__)

_IN, _BOTH = int(zmq.POLLIN), int(zmq.POLLIN | zmq.POLLOUT)
_BEAT_SECONDS = 0.5
_LOOK_SECONDS = 0.1  # For senders that have paused.
_MICROPHONE_SECONDS = 0.04
# Each turn costs the same however much it does, so with many streams the requests are left to gather.
_GATHER_SECONDS_A_STREAM, _MOST_GATHER_SECONDS = 0.003, 0.09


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
        database = stack.enter_context(daemons_database(config.state))
        if journal := FileJournal(config.state) if config.state else None:
            journal.sync()
        store = FileStore(database, journal)
        store.migrate()
        self._sockets = Sockets(config, stack)
        self._microphone: Microphone | Call | None = None
        if config.mic or config.system is not None:
            self._microphone = stack.enter_context(open_input(config.mic or "default", config.system))
        self._mic_stream: Stream | None = None
        self._metrics = Metrics()
        if address := config.metrics_address:
            log.info("metrics on http://%s:%d/metrics", address[0], self._metrics.serve(*address, stack))
        self._pool = Pool(config)
        stack.callback(self._pool.stop)
        self._lifecycle = Lifecycle(config, store, self._sockets, self._pool, self._metrics)
        self._requests = Requests(self._lifecycle)
        self._next_beat = self._next_look = self._next_read = self._gather_seconds = 0.0

    def run(self) -> None:
        try:
            self._lifecycle.recover()
            self._lifecycle.store.commit(everything=True)
            for stream in self._lifecycle.streams.values():
                if not stream.record.owner:  # What a microphone heard in between is gone, so it starts afresh.
                    stream.close()
            log.info("ready: ingest %s publish %s", self._sockets.ingest_endpoint, self._sockets.publish_endpoint)
            while self._signal is None:
                self._turn()
            self._drain()
            self._lifecycle.store.commit(everything=True)
        except sqlite3.Error as error:
            self._lifecycle.abandon("store_failed", describe_failure(error))
            raise
        if self._microphone:
            self._microphone.raise_if_failed()

    def _on_signal(self, number: int, _: object) -> None:
        if self._signal is None:
            self._signal = number
        elif number != signal.SIGHUP:  # A closing terminal sends that twice.
            raise KeyboardInterrupt

    def _turn(self) -> None:
        workers = {worker.connection.fileno(): worker for worker in self._pool.workers}
        ready = self._wait(workers)
        for descriptor in workers.keys() & ready:
            self._lifecycle.collect(workers[descriptor])
        if (now := time.monotonic()) >= self._next_read:
            self._read(now)
        if self._microphone and not self._requests.stopping:
            self._listen(self._microphone)
        if now >= self._next_beat:
            self._beat()
        for worker in self._pool.workers:
            worker.dispatch()
        self._lifecycle.commit()

    def _wait(self, workers: dict[int, Worker]) -> set[Any]:
        """Return the workers' descriptors that are ready, once any is, or the sockets are to be read."""
        sources: list[tuple[Any, int]] = [(each, _BOTH if worker.unsent else _IN) for each, worker in workers.items()]
        if (seconds := self._next_read - time.monotonic()) <= 0:
            sources += [(self._sockets.ingest, _IN), (self._sockets.publish, _IN)]
            seconds = _MICROPHONE_SECONDS if self._microphone else _LOOK_SECONDS
        return {source for source, _ in zmq.zmq_poll(sources, math.ceil(1000 * seconds))}

    def _read(self, now: float) -> None:
        for topic in set(self._sockets.subscriptions()):
            self._lifecycle.greet(topic)
        for peer, frames in self._sockets.requests():
            self._requests.handle(peer, frames)
            self._next_read = now + self._gather_seconds
        if self._sockets.has_requests:
            self._next_read = now
        elif now >= self._next_look:
            self._look_at_senders(now)

    def _look_at_senders(self, now: float) -> None:
        self._next_look, streams = now + _LOOK_SECONDS, self._lifecycle.streams.values()
        for stream in streams:
            stream.settle_if_paused(now)
        wanted = min(_GATHER_SECONDS_A_STREAM * (len(streams) - 1), _MOST_GATHER_SECONDS)
        self._gather_seconds = min([wanted, *(stream.pace.patience for stream in streams)])

    def _beat(self) -> None:
        now = time.monotonic()
        self._next_beat = now + _BEAT_SECONDS
        for worker in [worker for worker in self._pool.workers if worker.is_hung_after(_BEAT_SECONDS)]:
            self._lifecycle.replace(worker, "hangs")
        for stream in self._lifecycle.streams.values():
            self._lifecycle.beat(stream.record)
            if stream.record.owner and not stream.closing and now - stream.last_active > self._config.idle_timeout:
                self._lifecycle.report(
                    stream, "idle", f"nothing came for {self._config.idle_timeout:g} s; the stream ends"
                )
                stream.close()
        if self._sockets.authorized:
            self._sockets.authorized.cut_off_withdrawn()
        if days := self._config.keep_days:
            running = [stream.record for stream in self._lifecycle.streams.values()]
            expire(self._lifecycle.store, running, days * 24 * 3600)
        self._metrics.backlogs = {name: stream.backlog for name, stream in self._lifecycle.streams.items()}
        self._metrics.counts["dropped_replies"] = self._sockets.dropped_replies

    def _listen(self, microphone: Microphone | Call) -> None:
        name = self._config.mic_stream
        if name not in self._lifecycle.streams and len(self._lifecycle.streams) < self._config.max_streams:
            pcm = PcmFormat(microphone.sample_rate, microphone.channels, "f32")
            self._mic_stream = self._lifecycle.open(
                name, "", pcm, input_settings(self._config.settings, self._config.system)
            )
        stream = self._mic_stream
        if stream is None or stream is not self._lifecycle.streams.get(name):
            return
        for item in microphone.read(stream.room):
            if isinstance(item, Trouble):
                self._lifecycle.report(stream, item.code, item.message)
            elif isinstance(item, Lost):
                stream.take_gap(stream.received, item.frames, item.reason)
            else:
                stream.take_audio(stream.received, item.tobytes())
        if microphone.failed and self._signal is None:
            self._signal = signal.SIGTERM

    def _drain(self) -> None:
        """Process the backlog before stopping.

        With stored state, senders' streams stay open for the next start, except on Ctrl-C. All others end.
        """
        log.info("stopping")
        self._next_read = 0.0
        self._turn()
        self._requests.stopping = True
        resumable = self._config.state is not None and self._signal != signal.SIGINT
        for stream in self._lifecycle.streams.values():
            if resumable and stream.record.owner:
                stream.settle()
            else:
                stream.close()
        while any(worker.batch or any(stream.waiting for stream in worker.streams) for worker in self._pool.workers):
            self._turn()


def _check_model_and_voices(config: Config) -> None:
    """Refuse a bad model or folder of voices at the start, and not with the first stream."""
    if config.voices:
        try:
            config.voices.mkdir(0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise LcmStreamError(f"cannot use {config.voices} for voices: {error.strerror}") from None
    Diarizer(model=None if config.model == "default" else config.model, voices=config.voices)
