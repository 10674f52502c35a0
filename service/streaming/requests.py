"""Answers clients' requests."""

import hashlib
import logging
import time
from functools import cache
from typing import Any

import msgpack

from lcm_stream.audio.samples import PcmFormat
from lcm_stream.base.limits import check_speaker_name
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Speaker
from lcm_stream.service.config import override_settings
from lcm_stream.service.storage.store import Run
from lcm_stream.service.streaming.lifecycle import Lifecycle
from lcm_stream.service.streaming.stream import Stream
from lcm_stream.settings import Settings
from lcm_stream.wire.requests import RECENT_SECONDS, id_in, parse_request

log = logging.getLogger(__name__)

Request = dict[str, Any]
_PAGE_BYTES = 128 << 10
_PAGE_RUNS = 500


class Requests:
    """Has a method `_on_TYPE` for each type of request, which returns the reply if there is one at once."""

    def __init__(self, lifecycle: Lifecycle) -> None:
        self._lifecycle = lifecycle
        self._started = time.monotonic()
        self.stopping = False

    def handle(self, peer: bytes, frames: list[bytes]) -> None:
        request: Request = {}
        try:
            request = parse_request(frames)
            answer = getattr(self, f"_on_{request['type']}")(request, peer)
        except LcmStreamError as error:
            request = request or {"id": id_in(frames)}
            log.debug("refused a request: %s", error)
            self._lifecycle.metrics.counts["refused_requests"] += 1
            answer = {"kind": "error", "code": error.code, "message": str(error)}
        if answer:
            self._lifecycle.reply(peer, stream=request.get("stream"), id=request.get("id"), **answer)

    def _on_open(self, request: Request, peer: bytes) -> Request:
        lifecycle, name, moves = self._lifecycle, request["stream"], request.get("moves", 0)
        earlier = None if name in lifecycle.streams else self._last_run_of_sender(request)
        if earlier and earlier.ended is None:
            self._refuse_if_stopping()
            lifecycle.take_over(earlier, moves)
            earlier = None if name in lifecycle.streams else self._last_run_of_sender(request)
        if name in lifecycle.streams or (earlier and earlier.ended is None):
            stream = self._owned(request, peer)
        elif earlier:
            lifecycle.beat(earlier)  # Its daemon may have died before it told the subscribers.
            return {"kind": "ended", "offset": earlier.frames}
        elif request.get("resume"):
            message = f"the daemon no longer knows the stream {request['stream']}; did it restart without --state?"
            raise LcmStreamError(message, "cannot_resume")
        else:
            self._refuse_if_stopping()
            pcm = PcmFormat(request["sample_rate"], request.get("channels", 1), request.get("encoding", "s16"))
            chosen = override_settings(self._lifecycle.config.settings, request.get("settings", {}))
            settings = Settings.from_map(chosen).require_streaming()
            stream = self._lifecycle.open(request["stream"], _owner(request), pcm, settings)
            stream.sender = peer
        lifecycle.store.take(stream.record, moves)  # A shared store checks that the stream is still this daemon's.
        place = {"offset": stream.record.frames, "window": stream.window}
        return {"kind": "opened", **place, "store": lifecycle.store.shared_id}

    def _on_audio(self, request: Request, peer: bytes) -> None:
        self._owned(request, peer).take_audio(request["offset"], request["samples"])

    def _on_gap(self, request: Request, peer: bytes) -> None:
        self._owned(request, peer).take_gap(request["offset"], request["frames"], request.get("reason", "lost"))

    def _on_end(self, request: Request, peer: bytes) -> None:
        self._owned(request, peer).close(request["offset"])

    def _on_revise(self, request: Request, peer: bytes) -> None:
        self._running(request).ask(["revise"], peer, request.get("id"))

    def _on_name(self, request: Request, peer: bytes) -> Request | None:
        speaker, save = request["speaker"], request.get("save", False)
        name = check_speaker_name(request.get("name")) if save or "name" in request else None
        if save and not self._lifecycle.config.voices:
            raise LcmStreamError("the daemon has no folder to save voices in: start it with --voices", "no_voices")
        if save or request["stream"] in self._lifecycle.streams:
            self._running(request).ask(["name", speaker, name, save], peer, request.get("id"))
            return None
        record = self._ended(request)
        if not self._has_speaker(record, speaker):
            raise LcmStreamError(f"the stream {record.name} has no speaker {speaker}", "unknown_speaker")
        place: Request = {"stream": record.name, "seq": record.seq + 1, "heard": record.heard}
        self._lifecycle.publish(record, Speaker(**place, speaker=speaker, change="named", name=name))
        record.ended = self._lifecycle.next_mark()  # So that `runs` lists it again, for whoever misses this event.
        self._lifecycle.store.save(record)
        return {"kind": "done"}

    def _on_snapshot(self, request: Request, _: bytes) -> Request:
        records = self._records(request)
        runs = [record.run for record in records]
        index = runs.index(request["run"]) if request.get("run") in runs else len(runs) - 1
        record = records[index]
        after = request.get("after", 0) if request.get("run", record.run) == record.run else 0

        events, size, through = [], 0, record.seq
        for seq, event in self._lifecycle.store.events(record, after):
            events.append((seq, event))
            if (size := size + len(event)) > _PAGE_BYTES:
                through = seq
                break
        stream = self._lifecycle.streams.get(record.name) if record.ended is None else None
        if stream and stream.provisional and after < stream.provisional[0] <= through:
            events.append(stream.provisional)
        self._lifecycle.metrics.counts["snapshots"] += 1
        return {
            "kind": "snapshot",
            "status": self._lifecycle.status_of(record).to_map(),
            "events": [msgpack.unpackb(event) for _, event in sorted(events)],
            "through": through,
            "next_run": runs[index + 1] if index + 1 < len(runs) else None,
        }

    def _on_runs(self, request: Request, _: bytes) -> Request:
        """List runs by when they ended, and then the running ones."""
        lifecycle, name = self._lifecycle, request.get("stream")
        subscribed = time.time() - request.get("age", 0)
        after = request.get("since", 0 if name else subscribed - RECENT_SECONDS)
        mark = request.get("since") or min(after, lifecycle.store.last_end())
        latest_run, ended = cache(lifecycle.store.latest_run), list[Run]()
        for record in lifecycle.store.ended_runs(after, name):
            mark = record.ended
            if "since" in request or mark > subscribed or latest_run(record.name) == record:
                ended.append(record)
            if len(ended) == _PAGE_RUNS:
                break
        more = len(ended) == _PAGE_RUNS
        running = [] if more else [stream.record for each, stream in lifecycle.streams.items() if name in (None, each)]
        statuses = [lifecycle.status_of(record).to_map() for record in ended + running]
        return {"kind": "runs", "statuses": statuses, "mark": mark, "more": more}

    def _on_status(self, *_: object) -> Request:
        streams = [self._lifecycle.status_of(stream.record).to_map() for stream in self._lifecycle.streams.values()]
        uptime = round(time.monotonic() - self._started, 1)
        counts, store = dict(self._lifecycle.metrics.counts), self._lifecycle.store.shared_id
        return {"kind": "report", "uptime": uptime, "streams": streams, "counts": counts, "store": store}

    def _has_speaker(self, record: Run, speaker: str) -> bool:
        announcements = self._lifecycle.store.events(record, kind="speaker")
        return any(msgpack.unpackb(event).get("speaker") == speaker for _, event in announcements)

    def _last_run_of_sender(self, request: Request) -> Run | None:
        records = self._lifecycle.store.runs(request["stream"])
        return next((record for record in reversed(records) if record.owner == _owner(request)), None)

    def _records(self, request: Request) -> list[Run]:
        if not (records := self._lifecycle.store.runs(request["stream"])):
            raise LcmStreamError(f"there is no stream {request['stream']}", "unknown_stream")
        return records

    def _ended(self, request: Request) -> Run:
        """Return the last run of a stream that is not running here."""
        if (record := self._records(request)[-1]).ended is None:
            raise LcmStreamError(f"another daemon has the stream {record.name}", "unknown_stream")
        return record

    def _running(self, request: Request) -> Stream:
        self._refuse_if_stopping()
        if request["stream"] not in self._lifecycle.streams:
            raise LcmStreamError(f"the stream {self._ended(request).name} has ended", "stream_ended")
        return self._lifecycle.streams[request["stream"]]

    def _owned(self, request: Request, peer: bytes) -> Stream:
        stream = self._running(request)
        if stream.record.owner != _owner(request):
            raise LcmStreamError(f"another sender has the stream {request['stream']}", "stream_taken")
        stream.sender, stream.last_active = peer, time.monotonic()
        return stream

    def _refuse_if_stopping(self) -> None:
        if self.stopping:
            raise LcmStreamError("the daemon is stopping", "stopping")


def _owner(request: Request) -> str:
    return hashlib.sha256(request["token"].encode()).hexdigest()
