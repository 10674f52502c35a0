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
from lcm_stream.service.storage.database import describe_failure
from lcm_stream.service.storage.opening import open_files, open_nats
from lcm_stream.service.storage.retention import expire
from lcm_stream.service.storage.store import StoreError
from lcm_stream.service.streaming.lifecycle import Lifecycle
from lcm_stream.service.streaming.pool import STOP_SIGNALS, Pool, Worker
from lcm_stream.service.streaming.requests import Requests
from lcm_stream.service.streaming.stream import Stream

log = logging.getLogger(__name__)

_IN, _BOTH = int(zmq.POLLIN), int(zmq.POLLIN | zmq.POLLOUT)
_BEAT_SECONDS = 0.5
_LOOK_SECONDS = 0.1  # For senders that have paused.
_MICROPHONE_SECONDS = 0.04
_LONGEST_READ_SECONDS = 0.25
_LONGEST_WAITING_SECONDS = 20  # NATS chooses a new leader sooner than this.
# Each turn costs the same however much it does, so with many streams the requests are left to gather.
_GATHER_SECONDS = 0.003, 0.09  # For each further stream, and at the most.
_GATHER_SECONDS_IF_SHARED = 0.025, 0.22  # A commit then wakes three servers, and each syncs.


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
        self._next_waiting = math.inf  # Until there are senders.
        if config.nats is None:
            store = open_files(config.state, stack)
        else:
            store = open_nats(config.nats, stack, create=True, on_wait=self._ask_senders_to_wait)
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
        self._next_beat = self._next_look = self._next_waiting = self._next_read = self._gather_seconds = 0.0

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
        except (sqlite3.Error, StoreError) as error:
            message = describe_failure(error) if isinstance(error, sqlite3.Error) else str(error)
            self._lifecycle.abandon("store_failed", message)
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
            if time.monotonic() - now > _LONGEST_READ_SECONDS:  # Taking streams over is slow, and replies are waiting.
                self._ask_senders_to_wait(0.0)
                break
        if self._sockets.has_requests:
            self._next_read = now
        elif now >= self._next_look:
            self._look_at_senders(now)

    def _ask_senders_to_wait(self, waited: float) -> None:
        """Keep senders from leaving while the store is slow, unless it may be only this daemon that cannot reach it."""
        now = time.monotonic()
        if self._config.nats and waited < _LONGEST_WAITING_SECONDS and now >= self._next_waiting:
            self._next_waiting = now + _BEAT_SECONDS
            self._lifecycle.ask_senders_to_wait()

    def _look_at_senders(self, now: float) -> None:
        self._next_look, streams = now + _LOOK_SECONDS, self._lifecycle.streams.values()
        for stream in streams:
            stream.settle_if_paused(now)
        a_stream, most = _GATHER_SECONDS_IF_SHARED if self._lifecycle.store.shared_id else _GATHER_SECONDS
        wanted = min(a_stream * (len(streams) - 1), most)
        self._gather_seconds = min([wanted, *(stream.pace.patience for stream in streams)])

    def _beat(self) -> None:
        now = time.monotonic()
        self._next_beat = now + _BEAT_SECONDS
        for worker in [worker for worker in self._pool.workers if worker.is_hung_after(_BEAT_SECONDS)]:
            self._lifecycle.replace(worker, "hangs")
        if not self._requests.stopping:
            for record in self._lifecycle.store.take_abandoned(self._config.idle_timeout):
                self._lifecycle.resume(record).last_active = -math.inf  # So that it ends as idle.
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

        Except on Ctrl-C, senders' stored streams stay open for the next start or another daemon. All others end.
        """
        log.info("stopping")
        self._next_read = 0.0
        self._turn()
        self._requests.stopping = True
        resumable = self._config.is_stored and self._signal != signal.SIGINT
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
