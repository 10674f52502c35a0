"""The few requests that the store makes of NATS JetStream, each repeated until it is answered.

nats-py carries the messages. Its JetStream layer reads in bulk only through consumers, which can be neither made nor
relied on while a server is down, so the requests here go to JetStream's API subjects.
"""

import asyncio
import base64
import json
import logging
import random
import ssl
import string
from collections.abc import Callable, Coroutine, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from http import HTTPStatus
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urlsplit

import nats
from nats.aio.client import Client

from lcm_stream.service.storage.jetstream.access import access_options, checked_url
from lcm_stream.service.storage.store import StoreError

PART_BYTES = 768 << 10  # A message holds 1 MiB by default.
_LEAST_SERVER = (2, 11)  # For reading in batches, and for expecting a sequence on several subjects.
_ANSWER_SECONDS, _RETRY_SECONDS, _WAIT_SECONDS = 2.0, 0.1, 0.5
_PATIENCE_SECONDS, _PATIENCE_AT_START = 60.0, 15.0
_FIRST_BATCH, _LARGEST_BATCH, _BATCH_BYTES = 32, 1024, 2 << 20
# Its own reconnecting can wait for ever on a server that hangs.
_NO_RECONNECTING: dict[str, Any] = {"allow_reconnect": False, "max_reconnect_attempts": 1, "reconnect_time_wait": 0}
_PLAIN = frozenset(string.ascii_letters + string.digits + "-_")
# JetStream's error codes.
_NO_MESSAGE, _NO_STREAM, _NOT_CLUSTERED, _NAME_IN_USE = 10037, 10059, 10074, 10058
_WRONG_SEQUENCE = (10071, 10164)
_PASSING = (10005, 10008, 10009, 10118, _NO_STREAM)  # Servers are away, or are still choosing a leader.
_TROUBLES = (OSError, nats.errors.Error)  # TimeoutError is an OSError.
_REFUSALS = (ssl.SSLError, nats.errors.SecureConnWantedError)

# Python 3.11 warns of a harmless slip of its own whenever a server closes a TLS connection.
logging.getLogger("asyncio").addFilter(lambda record: "eof_received" not in str(record.msg))

Result = TypeVar("Result")


class Message(NamedTuple):
    subject: str
    sequence: int
    time: float
    headers: dict[str, str]
    data: bytes


def subject_token(text: str) -> str:
    """Return text in a form that means nothing special in a subject."""
    return "".join(chr(byte) if chr(byte) in _PLAIN else f"%{byte:02X}" for byte in text.encode())


class JetStream:
    """The event loop runs only within `run`, in the caller's thread.

    `on_wait` is called twice a second while NATS does not answer, with the seconds so far.
    """

    def __init__(self, urls: str, on_wait: Callable[[float], None] | None = None) -> None:
        self._on_wait = on_wait
        self._urls = [checked_url(url.strip()) for url in urls.split(",")]
        self.name = ", ".join(urlsplit(url).netloc.rpartition("@")[2] for url in self._urls)  # With no password.
        random.shuffle(self._urls)
        self._options = access_options(self._urls)
        self._loop, self._connecting = asyncio.new_event_loop(), asyncio.Lock()
        self._client: Client | None = None
        self._trouble = "no answer"
        self._has_answered = False

    def close(self) -> None:
        async def finish() -> None:
            await self._disconnect()
            if tasks := asyncio.all_tasks() - {asyncio.current_task()}:
                for task in tasks:
                    task.cancel()
                await asyncio.wait(tasks, timeout=_WAIT_SECONDS)

        self._loop.run_until_complete(finish())
        self._loop.close()

    def run(self, work: Coroutine[Any, Any, Result]) -> Result:
        """Wait for the work. The waits are counted, since a clock would also count this process's own suspension."""
        task, waited = self._loop.create_task(work), 0.0
        while not self._loop.run_until_complete(asyncio.wait([task], timeout=_WAIT_SECONDS))[0]:
            waited += _WAIT_SECONDS
            if waited >= (_PATIENCE_SECONDS if self._has_answered else _PATIENCE_AT_START):
                task.cancel()
                raise StoreError(f"cannot use NATS at {self.name}: {self._trouble}")
            if self._on_wait:
                self._on_wait(waited)
        return task.result()

    async def stream_info(self, stream: str) -> dict[str, Any] | None:
        reply = await self._ask(f"$JS.API.STREAM.INFO.{stream}", {}, _NO_STREAM)
        return None if "error" in reply else reply

    async def create_stream(self, stream: str, subjects: list[str], **options: Any) -> None:
        """Make a stream with three replicas, or one on a lone server. One that exists is left as it is."""
        if await self.stream_info(stream):
            return
        config = {"name": stream, "subjects": subjects, "storage": "file", "allow_direct": True, **options}
        for replicas in (3, 1):
            request = config | {"num_replicas": replicas, "discard": "new"}
            reply = await self._ask(f"$JS.API.STREAM.CREATE.{stream}", request, _NOT_CLUSTERED, _NAME_IN_USE)
            if _error_code(reply) != _NOT_CLUSTERED:
                return

    async def append(
        self, subject: str, data: bytes, after: int, headers: dict[str, str], among: str | None = None
    ) -> int | None:
        """Store a message if the last on its subject, or `among` some, is still `after`, and return its sequence.

        None means that the last one is another. It may be this one, from an attempt that went unanswered.
        """
        headers = headers | {"Nats-Expected-Last-Subject-Sequence": str(after)}
        if among:
            headers["Nats-Expected-Last-Subject-Sequence-Subject"] = among
        reply = await self._ask(subject, data, *_WRONG_SEQUENCE, headers=headers)
        if "error" not in reply:
            return reply["seq"]
        await asyncio.sleep(_RETRY_SECONDS / 10)  # The other one may still be on its way to the replicas.
        return None

    async def last(self, stream: str, subject: str) -> Message | None:
        return await self._get(stream, {"last_by_subj": subject})

    async def first(self, stream: str, subject: str, start: int = 1) -> Message | None:
        return await self._get(stream, {"next_by_subj": subject, "seq": start})

    async def purge(self, stream: str, subject: str, before: int | None = None) -> None:
        if before is None or before > 1:  # JetStream takes 1 to mean all.
            await self._ask(f"$JS.API.STREAM.PURGE.{stream}", {"filter": subject} | ({"seq": before} if before else {}))

    async def subjects(self, stream: str) -> list[str]:
        reply = await self._ask(f"$JS.API.STREAM.INFO.{stream}", {"subjects_filter": ">"})
        return list(reply["state"].get("subjects") or ())

    def batches(self, stream: str, subject: str, start: int = 1, since: float = 0.0) -> Iterator[list[Message]]:
        """Yield a subject's messages from a sequence or a time, at least up to the one that is its last now.

        Any replica may answer for a batch, and may lag, so only the leader is believed about which is the last.
        """
        size, last = _FIRST_BATCH, self.run(self.last(stream, subject))
        while last and last.sequence >= start and last.time > since:
            batch = self.run(self._next_batch(stream, subject, start, since, size))
            if not batch:
                return
            yield batch
            start, since, size = batch[-1].sequence + 1, 0.0, min(4 * size, _LARGEST_BATCH)

    async def _next_batch(self, stream: str, subject: str, start: int, since: float, size: int) -> list[Message]:
        place = {"start_time": datetime.fromtimestamp(since, UTC).isoformat()} if since > 0 else {"seq": start}
        request = json.dumps({"next_by_subj": subject, "batch": size, "max_bytes": _BATCH_BYTES, **place}).encode()
        while not (batch := await self._read_replica(stream, request)):
            last = await self.last(stream, subject)
            if last is None or last.sequence < start or last.time <= since:  # They have been deleted meanwhile.
                break
            await asyncio.sleep(_RETRY_SECONDS / 10)
        return batch

    async def _read_replica(self, stream: str, request: bytes) -> list[Message]:
        batch: list[Message] = []
        with suppress(*_TROUBLES):
            client = await self._connected()
            replies = await client.subscribe(inbox := client.new_inbox())
            try:
                await client.publish(f"$JS.API.DIRECT.GET.{stream}", request, reply=inbox)
                while "Nats-Sequence" in (headers := (reply := await replies.next_msg(_WAIT_SECONDS)).headers or {}):
                    if batch and int(headers["Nats-Last-Sequence"]) != batch[-1].sequence:  # One was lost on the way.
                        break
                    time = _seconds(headers["Nats-Time-Stamp"])
                    batch.append(
                        Message(headers["Nats-Subject"], int(headers["Nats-Sequence"]), time, headers, reply.data)
                    )
            finally:
                await replies.unsubscribe()
        return batch

    async def _get(self, stream: str, request: dict[str, Any]) -> Message | None:
        """Ask the stream's leader for one message."""
        if not (found := (await self._ask(f"$JS.API.STREAM.MSG.GET.{stream}", request, _NO_MESSAGE)).get("message")):
            return None
        lines = (line.partition(": ") for line in base64.b64decode(found.get("hdrs", "")).decode().split("\r\n")[1:])
        headers, data = {name: value for name, _, value in lines}, base64.b64decode(found.get("data", ""))
        return Message(found["subject"], found["seq"], _seconds(found["time"]), headers, data)

    async def _ask(
        self, subject: str, request: dict[str, Any] | bytes, *expected: int, headers: dict[str, str] | None = None
    ) -> dict[str, Any]:
        """Return JetStream's reply, which is an error only if its code is `expected`."""
        data = request if isinstance(request, bytes) else json.dumps(request).encode()
        while True:
            client = await self._connected()
            try:
                async with asyncio.timeout(2 * _ANSWER_SECONDS):  # Even sending waits, if the server hangs.
                    reply = json.loads((await client.request(subject, data, _ANSWER_SECONDS, headers=headers)).data)
            except nats.errors.NoRespondersError:
                self._trouble = "JetStream does not answer; is it turned on, and are most of the servers up?"
            except _TROUBLES:
                await self._check(client)
            else:
                self._has_answered = True
                if "error" not in reply or _error_code(reply) in expected:
                    return reply
                self._trouble = reply["error"].get("description", "")
                if not _will_pass(reply["error"]):
                    raise StoreError(f"NATS at {self.name} refuses: {self._trouble}")
            await asyncio.sleep(_RETRY_SECONDS)

    async def _check(self, client: Client) -> None:
        """Leave a server that does not answer a ping either."""
        try:
            await asyncio.wait_for(client.flush(), _ANSWER_SECONDS / 2)
        except _TROUBLES:
            if client is self._client:
                await self._disconnect()

    async def _connected(self) -> Client:
        async with self._connecting:
            while self._client is None or not self._client.is_connected:
                await self._disconnect()
                self._urls.append(self._urls.pop(0))
                await self._connect(self._urls[0])
            return self._client

    async def _connect(self, url: str) -> None:
        client, errors = Client(), list[Exception]()

        async def note(error: Exception) -> None:
            if client is self._client:
                self._trouble = _words_for(error)
            else:
                errors.append(error)

        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                await client.connect(url, note, name="lcm-stream", **_NO_RECONNECTING, **self._options)
        except _TROUBLES as error:
            cause = errors[0] if errors else error  # The others only follow from it.
            self._trouble = _words_for(cause)
            await _close(client)
            if not self._has_answered and (isinstance(cause, _REFUSALS) or "Authorization" in self._trouble):
                raise StoreError(f"cannot use NATS at {self.name}: {self._trouble}") from None
            await asyncio.sleep(_RETRY_SECONDS)
            return
        self._client, version = client, client.connected_server_version
        self._trouble = "no answer; are most of the servers up?"
        if (version.major, version.minor) < _LEAST_SERVER:
            least = ".".join(map(str, _LEAST_SERVER))
            raise StoreError(f"NATS at {self.name} is version {version.major}.{version.minor}, and {least} is needed")

    async def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client:
            await _close(client)


async def _close(client: Client) -> None:
    with suppress(Exception):  # A client that is half open or half closed fails in many ways.
        await asyncio.wait_for(client.close(), _RETRY_SECONDS)


def _words_for(error: Exception) -> str:
    return str(error).removeprefix("nats: ") or "no answer"


def _error_code(reply: dict[str, Any]) -> int | None:
    return reply.get("error", {}).get("err_code")


def _will_pass(error: dict[str, Any]) -> bool:
    """A leader that is stepping down gives no code of its own, but names its consensus protocol."""
    is_busy = error.get("code") == HTTPStatus.TOO_MANY_REQUESTS
    return is_busy or error.get("err_code") in _PASSING or "raft" in error.get("description", "")


def _seconds(time: str) -> float:
    return datetime.fromisoformat(time).timestamp()
