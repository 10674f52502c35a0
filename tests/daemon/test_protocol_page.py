"""docs/protocol.md agrees with the code, and with what a daemon really sends."""

import json
import re
from dataclasses import fields
from pathlib import Path

import msgpack
import pytest
import zmq

from lcm_stream import Event, Turn
from lcm_stream.audio.samples import SAMPLE_BYTES
from lcm_stream.service.metrics import COUNTERS
from lcm_stream.wire.encoding import EVENT_TYPES
from lcm_stream.wire.requests import REQUESTS, pack_message
from tests.support.audio import RATE, conversation
from tests.support.processes import RawClient, wait_for

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "protocol.md").read_text()
TYPES = {"int": int, "float": float, "str": str, "bin": bytes, "bool": bool, "map": dict}


def table_under(heading):
    """For each row, its fields: the type of each, and whether it is optional."""
    section = PAGE.split(f"## {heading}\n")[1].split("\n## ")[0]
    rows = [line.split("|")[1:3] for line in section.splitlines() if line.startswith("| `")]
    field = re.compile(r"`(\w+)(\??): (\S+)`")
    return {
        first.strip(" `"): {name: (kind, bool(mark)) for name, mark, kind in field.findall(second)}
        for first, second in rows
    }


MAPS, EVENTS, REPLIES = map(table_under, ("Types", "Events", "Replies"))


def assert_is(value, kind):
    if kind.startswith("["):
        assert type(value) is list
        for item in value:
            assert_is(item, kind[1:-1])
    elif kind == "event":
        assert_message(value, MAPS["event"] | EVENTS[value["type"]])
    elif kind == "turn":
        assert_fields(value, MAPS["turn"])
    else:
        assert type(value) in ((int, float) if kind == "float" else (TYPES[kind],))


def assert_message(message, documented):
    assert_fields(message, {"v": ("int", False), "type": ("str", False), **documented})


def assert_fields(values, documented):
    assert {name for name, (_, optional) in documented.items() if not optional} <= set(values) <= set(documented)
    for name, value in values.items():
        assert_is(value, documented[name][0])


def test_the_tables_have_every_field_with_its_type():
    def described(kind, skipped=0):
        names = {tuple[Turn, ...]: "[turn]"} | {t: n for n, plain in TYPES.items() for t in (plain, plain | None)}
        return {field.name: (names[field.type], field.default is None) for field in fields(kind)[skipped:]}

    assert {"turn": described(Turn), "event": described(Event) | {"run": ("str", True)}} == MAPS
    assert {name: described(kind, len(fields(Event))) for name, kind in EVENT_TYPES.items()} == EVENTS
    names = {plain: name for name, plain in TYPES.items()}
    assert table_under("Requests") == {
        kind: {name: (names[plain], name in optional) for name, plain in (required | optional).items()}
        for kind, (required, optional) in REQUESTS.items()
    }
    assert [encoding for encoding in SAMPLE_BYTES if f"`{encoding}`" not in PAGE] == []


def test_every_code_that_the_daemon_or_a_subscriber_uses_is_listed():
    paths = [
        *(ROOT / "service").rglob("*.py"),
        *(ROOT / "lcm_stream" / "wire").glob("*.py"),
        ROOT / "clients/zeromq/ordering.py",
    ]
    source = "".join(path.read_text() for path in paths)
    used = set(re.findall(r'"((?:bad|too|unknown|stream|store|events|engine|microphone|cannot|out)_[a-z_]+)"', source))
    assert len(used) > 15
    assert used - set(re.findall(r"`(\w+)`", PAGE.split("## Limits and errors")[1])) <= set(COUNTERS)


def test_the_examples_are_what_a_daemon_says(daemon):
    for line in PAGE.split("```json\n")[1].split("\n```")[0].splitlines():
        assert_is(json.loads(line), "event")
    with RawClient(daemon.ingest) as client:
        for line in PAGE.split("```text\n")[1].split("\n```")[0].splitlines():
            message = json.loads(line[1:])
            if line[0] == "<":
                assert client.receive() == message
            else:
                samples = {"samples": bytes.fromhex(message["samples"])} if "samples" in message else {}
                client.socket.send(msgpack.packb(message | samples))


def test_every_reply_and_event_is_as_described(daemon):
    own, replies, events = {"stream": "talk", "token": "mine"}, [], []
    samples = conversation()[: 8 * RATE].copy()
    samples[0] = float("nan")
    daemon.sender("talk").close()
    with RawClient(daemon.ingest) as client, zmq.Context.instance().socket(zmq.SUB) as listener:
        listener.rcvtimeo, listener.linger = 60_000, 0
        listener.subscribe("talk/")
        listener.connect(daemon.publish)
        listener.recv_multipart()
        for number, (kind, request, answer) in enumerate(
            [
                ("open", own | {"sample_rate": RATE, "encoding": "f32"}, "opened"),
                ("audio", own | {"offset": 0, "samples": samples.tobytes()}, None),
                ("gap", own | {"offset": 8 * RATE, "frames": RATE}, None),
                ("revise", {"stream": "talk"}, "done"),
                ("status", {}, "report"),
                ("runs", {"age": 60}, "runs"),
                ("snapshot", {"stream": "talk"}, "snapshot"),
                ("snapshot", {"stream": 5}, "error"),
            ]
        ):
            client.send(kind, id=number, **request)
            while answer and not (replies and replies[-1].get("id") == number):
                replies.append(client.receive())
            assert answer is None or replies[-1]["type"] == answer
        replies.append(client.ask("end", **own, offset=9 * RATE))
        while not events or events[-1]["type"] != "end":
            events.append(msgpack.unpackb(listener.recv_multipart()[1]))
    for reply in replies:
        assert_message(reply, REPLIES[reply["type"]])
    assert_is(events, "[event]")
    assert {reply["type"] for reply in replies} ^ set(REPLIES) == {"waiting"}  # Only a shared store causes that.
    assert {event["type"] for event in events} == set(EVENTS)
    assert len({event["run"] for event in events if event["type"] != "status"}) == 1


def test_a_req_socket_gets_no_answer(daemon):
    with zmq.Context.instance().socket(zmq.REQ) as socket, daemon.control() as control:
        socket.linger, socket.rcvtimeo = 0, 300
        socket.connect(daemon.ingest)
        socket.send(pack_message("status"))
        wait_for(lambda: control.status()["counts"]["refused_requests"])
        with pytest.raises(zmq.Again):
            socket.recv()
