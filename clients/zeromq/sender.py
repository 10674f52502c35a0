"""Feeds audio to a daemon, and sees it through restarts."""

import math
import secrets
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

from numpy.typing import ArrayLike

from lcm_stream.audio.samples import PcmFormat, as_frames
from lcm_stream.clients.zeromq.connection import Keys, Link, refusal, time_of_day
from lcm_stream.clients.zeromq.route import Route
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.settings import Settings
from lcm_stream.wire.endpoints import DEFAULT_INGEST
from lcm_stream.wire.requests import MAX_MESSAGE_BYTES, check_stream_name, window_frames

_FIRST_ANSWER_SECONDS = 10.0
_RESEND_SECONDS = 1.5
_WARNING_SECONDS = 15.0
_PARTING_SECONDS = 2.0
_LONGEST_LOOK = 0.5  # A longer time between two looks at the socket was the caller's pause, not the daemon's silence.
_PIECES_A_SECOND = 10  # At the most. Their edges include those of the engine's blocks, so gathering delays no label.
_PASSING_ERRORS = ("out_of_order", "overrun", "stream_ended", "unknown_stream", "stopping", "store_failed")


class Sender:
    """One stream. Calls wait while the daemon is behind or away; after `timeout` seconds of silence they raise.

    With several `ingest` endpoints, the stream's name picks one; if that daemon fails and they share a store, the
    stream moves to the next. `settings` holds fields of `Settings`; the daemon's own apply for the rest.
    """

    def __init__(
        self,
        stream: str,
        sample_rate: int,
        channels: int = 1,
        *,
        ingest: str | Sequence[str] = DEFAULT_INGEST,
        settings: Settings | Mapping[str, Any] | None = None,
        keys: Keys | None = None,
        timeout: float = 60.0,
    ) -> None:
        self._pcm = PcmFormat(sample_rate, channels, "f32")
        self._identity = {"stream": check_stream_name(stream), "token": secrets.token_hex(16)}
        self._settings = settings.to_map() if isinstance(settings, Settings) else dict(settings or {})
        self._timeout = timeout
        self._window = window_frames(self._pcm)
        self._piece = min(self._pcm.sample_rate, MAX_MESSAGE_BYTES // 2 // self._pcm.frame_bytes)
        self._unacknowledged: deque[tuple[int, str, dict[str, Any]]] = deque()  # Where each request ends, and it.
        self._sent = self._acknowledged = 0
        self._opened = self._in_step = self._ending = self._ended = False
        self._gathered = bytearray()
        self._silence, self._has_warned = 0.0, False
        self._last_look = self._last_attempt = time.monotonic()
        self._route = Route(stream, ingest, keys)
        self._wait_until(lambda: self._opened)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if kind is not None:
            self._timeout = _PARTING_SECONDS  # Flush what was sent, but do not hold up a Ctrl-C.
        try:
            self.close()
        except LcmStreamError:
            if kind is None:
                raise

    def send(self, samples: ArrayLike, *, encoding: str | None = None) -> None:
        """Take integers or floats, as (frames,) or (frames, channels); or bytes of PCM, with their `encoding`."""
        self._require_running()
        frames = as_frames(samples, encoding, self._pcm.channels)
        if len(frames) and frames.shape[1] != self._pcm.channels:
            raise LcmStreamError(f"the stream has {self._pcm.channels} channels, not {frames.shape[1]}", "bad_channels")
        for start in range(0, len(frames), self._piece):
            self._gathered += frames[start : start + self._piece].astype("<f4", copy=False).tobytes()
            end = self._sent + len(self._gathered) // self._pcm.frame_bytes
            if self._piece_number(end) > self._piece_number(self._sent):
                self._submit_gathered()

    def skip(self, seconds: float, reason: str = "lost") -> None:
        """Say that audio was lost, so that later times stay true. Even 0 s keeps the stream from being idle."""
        if not 0 <= seconds < math.inf:
            raise LcmStreamError(f"a gap must last 0 s or more, not {seconds}")
        self._submit_gathered()
        frames = round(seconds * self._pcm.sample_rate)
        if not frames:
            self._keep_alive()
        for start in range(0, frames, self._window):
            count = min(self._window, frames - start)
            self._submit("gap", count, {"frames": count, "reason": reason})

    def wait(self, seconds: float) -> None:
        """Sleep, while still answering for what was sent."""
        until = time.monotonic() + seconds
        if seconds * _PIECES_A_SECOND >= 1:
            self._submit_gathered()
        while (left := until - time.monotonic()) > 0:
            self._exchange(min(left, 0.1))

    def close(self) -> None:
        """End the stream, and wait until its last labels are out."""
        try:
            if not self._ended:
                self._submit_gathered()
                self._ending = True
                self._submit("end", 0, {})
                self._wait_until(lambda: self._ended)
        finally:
            self._ended = True
            self._link.close()

    @property
    def _link(self) -> Link:
        return self._route.link

    def _keep_alive(self) -> None:
        while self._exchange(0):
            pass
        if self._in_step:
            self._last_look = time.monotonic()
            self._open()

    def _piece_number(self, frames: int) -> int:
        return ((frames + 1) * _PIECES_A_SECOND - 1) // self._pcm.sample_rate

    def _require_running(self) -> None:
        if self._ended:
            raise LcmStreamError("the stream has ended", "stream_ended")

    def _submit_gathered(self) -> None:
        while samples := bytes(self._gathered[: self._piece * self._pcm.frame_bytes]):
            del self._gathered[: len(samples)]
            self._submit("audio", len(samples) // self._pcm.frame_bytes, {"samples": samples})

    def _submit(self, kind: str, frames: int, fields: dict[str, Any]) -> None:
        self._require_running()
        while self._exchange(0):
            pass
        self._wait_until(lambda: self._sent + frames - self._acknowledged <= self._window)
        if not self._unacknowledged:
            self._last_look = self._last_attempt = time.monotonic()
        fields = {**self._identity, "offset": self._sent, **fields}
        self._sent += frames
        self._unacknowledged.append((self._sent, kind, fields))
        if self._in_step:
            self._link.send(kind, **fields)

    def _wait_until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._exchange(0.1)

    def _exchange(self, timeout: float) -> bool:
        self._require_running()
        try:
            # Whatever was on its way over an earlier connection is lost.
            if self._link.attend() and (self._unacknowledged or not self._in_step):
                self._open()
            if reply := self._link.receive(timeout if self._link.is_up else min(timeout, 0.02)):
                self._take(reply)
            elif self._unacknowledged or not self._in_step:
                self._chase()
        except LcmStreamError:
            self._ended = True
            self._link.close()
            raise
        return reply is not None

    def _chase(self) -> None:
        now = time.monotonic()
        self._silence += (seconds := min(now - self._last_look, _LONGEST_LOOK))
        self._last_look = now
        patience = self._timeout if self._opened else min(self._timeout, _FIRST_ANSWER_SECONDS)
        if self._silence > patience or (self._link.refusal and not self._opened):
            raise self._link.no_answer()
        if (self._silence > _WARNING_SECONDS or self._link.refusal) and not self._has_warned:
            self._has_warned = True
            warn(f"{self._link.no_answer()} (at {time_of_day()}; trying for {patience:g} s in all)")
        if self._route.leave_after(seconds):
            self._in_step = False
        elif now - self._last_attempt > _RESEND_SECONDS and self._link.is_up:
            self._open()

    def _open(self) -> None:
        self._in_step, self._last_attempt = False, time.monotonic()
        if self._route.must_ask:
            self._link.send("status")
        else:
            history = {"resume": self._opened, "moves": self._route.moves or None}
            self._link.send("open", **self._identity, **vars(self._pcm), settings=self._settings, **history)

    def _take(self, reply: dict[str, Any]) -> None:
        kind = reply.get("type")
        if kind == "error":
            self._take_error(reply)
        elif kind == "report" and self._route.must_ask:
            self._route.note_store("store" in reply)
            self._last_attempt = -math.inf
        elif kind == "waiting":
            self._route.note_answer(is_progress=False)
        elif kind == "ended":
            if not (self._ending and reply["offset"] == self._sent):
                raise LcmStreamError("the daemon ended the stream early: it was stopped, or idle", "stream_ended")
            self._ended = True
        elif kind == "opened" and reply["offset"] < self._acknowledged:
            raise LcmStreamError("the daemon's store has lost audio that it had acknowledged", "store_damaged")
        elif kind in ("ack", "opened"):
            self._route.note_answer(is_progress=kind == "ack")
            self._silence, self._has_warned = 0.0, False
            self._last_look = self._last_attempt = time.monotonic()
            self._acknowledged = max(self._acknowledged, reply["offset"])
            waiting = self._unacknowledged
            while waiting and waiting[0][0] <= self._acknowledged and waiting[0][1] != "end":
                waiting.popleft()
            if kind == "opened" and not self._in_step:
                self._opened = self._in_step = True
                self._route.note_store("store" in reply)
                for _, request, fields in waiting:
                    self._link.send(request, **fields)

    def _take_error(self, reply: dict[str, Any]) -> None:
        code = reply.get("code")
        if code == "too_many_streams" and self._opened:  # This one cannot take the stream over, but the next may.
            warn(f"{self._link.endpoint} cannot take the stream: {reply['message']}")
        elif code not in _PASSING_ERRORS:
            raise refusal(reply)
        if code in ("stopping", "store_failed", "too_many_streams"):
            self._route.note_refusal()
        if code == "store_failed":
            warn(f"the daemon has stopped: {reply['message']}")
        if self._in_step:
            self._open()


class StoppableSender(Sender):
    """For a command: once it is told to stop, it waits only briefly for a daemon that is away."""

    def __init__(self, should_stop: Callable[[], bool], *arguments: Any, **options: Any) -> None:
        self._should_stop = should_stop
        super().__init__(*arguments, **options)

    @property
    def ingest(self) -> str:
        """The endpoint of the daemon that has the stream now."""
        return self._link.endpoint

    def _chase(self) -> None:
        if self._should_stop():
            self._timeout = min(self._timeout, _PARTING_SECONDS)
        super()._chase()
