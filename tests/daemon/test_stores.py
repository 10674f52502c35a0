"""Both kinds of store, through the interface that the daemon uses; and what is particular to NATS."""

import asyncio
import json
import random
from contextlib import ExitStack
from itertools import count

import nats
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lcm_stream import End, Error, Final, LcmStreamError, Revised, Speaker, Turn
from lcm_stream.service.config import Config
from lcm_stream.service.storage.jetstream import client as jetstream
from lcm_stream.service.storage.jetstream import runs
from lcm_stream.service.storage.jetstream.client import subject_token
from lcm_stream.service.storage.opening import open_files, open_nats
from lcm_stream.service.storage.reading import stored_runs
from lcm_stream.service.storage.store import Run, events_newest_first
from lcm_stream.wire.encoding import pack_event
from tests.support.audio import RATE, conversation, of_type, run
from tests.support.nats import certificates, lone_server, subjects_in
from tests.support.processes import ANY_PORT, Daemon, RawClient, free_port, patched_command, refused

CLOCK = count(1.0)
NAMES = ["a", "a.b", "a.*", ">", "%3E", "Zoë 1"]


def opened(storage, stack):
    return open_files(storage.place, stack) if storage.option == "--state" else open_nats(storage.place, stack, True)


def begun(store, name="talk", number=0):
    store.save(record := Run(f"{number:012}", name, "owner", b"spec", float(number)))
    store.add_steps(record, [["restore", b"start"]])
    return record


def add_event(store, record, kind=Final, **fields):
    record.seq += 2  # Provisional events have numbers too.
    fields = fields or {
        Final: {"start": 0.0, "end": 0.1, "turns": ()},
        Speaker: {"speaker": "S1", "change": "new"},
    }.get(kind, {})
    store.add_event(
        record, record.seq, event := pack_event(kind(stream=record.name, seq=record.seq, heard=1.0, **fields))
    )
    return record.seq, event


def end(store, record):
    event = add_event(store, record, End)
    record.ended = next(CLOCK)
    store.save(record)
    return event


@pytest.mark.parametrize("seed", range(3))
def test_after_random_work_and_restarts_a_store_has_what_it_was_given(seed, storage, stack):
    rng, store, running, ended, events, steps = random.Random(seed), opened(storage, stack), {}, [], {}, {}
    for number in range(150):
        name, chance = rng.choice(NAMES), rng.random()
        if (record := running.get(name)) is None:
            running[name] = record = begun(store, name, number)
            events[record.run], steps[record.run] = [], [["restore", b"start"]]
        elif chance < 0.1:
            events[record.run].append(end(store, running.pop(name)))
            ended.append(record)
        else:
            events[record.run] += [
                add_event(store, record, rng.choice([Final, Speaker])) for _ in range(rng.randrange(9))
            ]
            step = ["restore" if chance < 0.2 else "audio", rng.randbytes(2 << 20 if chance < 0.12 else 9)]
            steps[record.run] = [step] if step[0] == "restore" else [*steps[record.run], step]
            record.frames += 1
            store.add_steps(record, [step])
        if chance > 0.5 or chance < 0.1:
            assert store.commit() == set()
        if chance > 0.95:
            stack.close()
            store = opened(storage, stack)
            for name, record in running.items():
                running[name] = store.take(store.latest_run(name), 0)
                assert (store.steps(running[name]), running[name]) == (steps[record.run], record)
    assert [each.run for each in store.runs()] == list(events)
    listed = list(store.ended_runs(0))
    assert [each.run for each in listed] == [each.run for each in ended]
    assert list(store.ended_runs(listed[2].ended)) == listed[3:]
    for record in store.runs():
        assert {each.name for each in store.runs(record.name)} == {record.name}
        own, after = events[record.run], rng.randrange(record.seq + 1)
        assert list(store.events(record, after)) == [pair for pair in own if pair[0] > after]
        assert list(store.events(record, kind="speaker")) == [pair for pair in own if b"change" in pair[1]]
        assert list(events_newest_first(store, record)) == [event for _, event in own[::-1]]


def test_an_event_larger_than_a_message_and_expiry_that_keeps_the_speakers(storage, stack):
    record = begun(store := opened(storage, stack))
    events = [add_event(store, record, kind) for kind in [Final, Speaker, *[Final] * 300]]
    events += [add_event(store, record, Revised, turns=(Turn(0.0, 1.0, "S1"),) * 30_000), end(store, record)]
    store.commit()
    assert list(store.events(record)) == events
    seq = events[200][0]
    notice = pack_event(Error(stream="talk", seq=seq, heard=1.0, code="events_expired", message=""))
    store.expire_events(record, seq, notice)
    assert list(store.events(record)) == [events[1], (seq, notice), *events[201:]]
    assert list(store.events(record, seq)) == events[201:]


@pytest.mark.parametrize("writes", range(6))
def test_whichever_write_a_daemon_dies_after_the_next_has_all_of_a_step_or_none(writes, nats_server, stack):
    dying, heir = (open_nats(nats_server.url, stack, True) for _ in range(2))
    record = begun(dying)
    events = [add_event(dying, record)]
    dying.add_steps(record, [])
    dying.commit()
    append, stored = dying.jetstream.append, []

    async def append_until_death(*arguments):
        if len(stored) == writes:
            raise InterruptedError
        stored.append(await append(*arguments))
        return stored[-1]

    dying.jetstream.append = append_until_death
    dying.add_steps(record, [["audio", bytes(1 << 20)]])  # Two messages; and then two events and the run's end.
    last = [add_event(dying, record), end(dying, record)]
    with pytest.raises(InterruptedError) if writes < 5 else ExitStack():
        dying.commit()
    taken = heir.take(record, 1)
    if writes < 2:
        assert (taken.seq, heir.steps(taken), list(heir.events(taken))) == (2, [["restore", b"start"]], events)
    else:
        assert (taken, heir.latest_run("talk").seq, list(heir.events(record))) == (None, 6, events + last)
        assert not [subject for subject in subjects_in(nats_server.url) if "journal" in subject]


def test_a_write_whose_answer_was_lost_is_stored_once(nats_server, stack):
    store = open_nats(nats_server.url, stack, True)
    append = store.jetstream.append

    async def append_twice(*arguments):
        await append(*arguments)
        return await append(*arguments)

    store.jetstream.append = append_twice
    record = begun(store)
    events = [add_event(store, record) for _ in range(3)]
    store.add_steps(record, [["audio", b"once"]])
    assert store.commit() == set()
    store.steps(record)  # The first answer is from memory.
    assert (store.steps(record), list(store.events(record))) == ([["restore", b"start"], ["audio", b"once"]], events)


def test_a_journal_that_lacks_a_message_is_noticed(nats_server, stack):
    store = open_nats(nats_server.url, stack, True)
    record = begun(store)
    for _ in range(3):
        store.add_steps(record, [["audio", b""]])
        store.commit()
    store.jetstream.run(store.jetstream._ask("$JS.API.STREAM.MSG.DELETE.LCM_JOURNAL", {"seq": 3}))
    heir = open_nats(nats_server.url, stack)
    with pytest.raises(LcmStreamError, match="lost part of the stream's journal"):
        heir.steps(heir.take(record, 1))


@given(*[st.text("a%2E.*> \n\u00e9", min_size=1, max_size=4)] * 2)
def test_no_two_names_share_a_subject(one, other):
    assert (subject_token(one) == subject_token(other)) == (one == other)
    assert not set(subject_token(one)) & set(".*> \t\r\n")


def test_any_nats_client_can_read_the_finals_and_a_speaker_can_be_named_after_the_end(nats_server):
    async def read(subject, number):
        client = await nats.connect(nats_server.url)
        subscription = await client.jetstream().subscribe(subject, ordered_consumer=True)
        messages = [json.loads((await subscription.next_msg(60)).data) for _ in range(number)]
        await client.close()
        return messages

    samples = conversation()[: 8 * RATE]
    expected = run(samples, stream="room 1")
    with Daemon("--nats", nats_server.url) as daemon, daemon.control() as control:
        daemon.send("room 1", samples)
        control.name_speaker("room 1", "S1", "Ann")
    finals, speakers = of_type(expected, "final"), of_type(expected, "speaker")
    assert asyncio.run(read("lcm.events.room%201.*.final", len(finals))) == [final.to_map() for final in finals]
    assert asyncio.run(read("lcm.events.*.*.speaker", len(speakers) + 1))[-1]["name"] == "Ann"
    assert stored_runs(nats_server.url)[0].seq == expected[-1].seq + 1


def test_passwords_and_tls(tmp_path, monkeypatch, stack):
    def refusal(url):
        with pytest.raises(LcmStreamError) as raised:
            stored_runs(url)
        assert "secret" not in str(raised.value)
        return str(raised.value)

    variables = certificates(tmp_path)
    tls = f'tls {{ cert_file: "{variables["NATS_CERT"]}", key_file: "{variables["NATS_KEY"]}" }}'
    server = stack.enter_context(lone_server(tmp_path / "a", f"authorization {{ user: ann, password: secret }}\n{tls}"))
    assert "certificate verify failed" in refusal(server.url)
    monkeypatch.setenv("NATS_CA", variables["NATS_CA"])
    assert "Authorization Violation" in refusal(server.url.replace("//", "//ann:secrets@"))
    assert "holds no stored streams" in refusal(server.url.replace("//", "//ann:secret@"))
    monkeypatch.setenv("NATS_USER", "ann")
    monkeypatch.setenv("NATS_PASSWORD", "secret")
    assert "holds no stored streams" in refusal(server.url)
    assert "secure connection" in refusal(stack.enter_context(lone_server(tmp_path / "b")).url)
    monkeypatch.setenv("NATS_CERT", str(tmp_path / "none.pem"))
    assert "none.pem, which NATS_CERT names" in refusal(server.url)
    monkeypatch.delenv("NATS_CERT")
    monkeypatch.setenv("NATS_CREDS", variables["NATS_CA"])
    assert "lacks a user's JWT or seed" in refusal(server.url)


def test_what_cannot_be_used_is_refused_with_the_cause(nats_server, monkeypatch):
    for options, cause in [({"state": "state"}, "one of them"), ({"mic": "default"}, "microphone")]:
        with pytest.raises(LcmStreamError, match=cause):
            Config(nats=nats_server.url, **options)
    assert "either --state or --nats" in refused("streams", "list")
    assert "such as nats://" in refused("serve", "--nats", "tcp://127.0.0.1:1", "--ingest", ANY_PORT)
    with ExitStack() as stack:
        open_nats(nats_server.url, stack, True)
    monkeypatch.setattr(runs, "FORMAT_VERSION", 0)
    with pytest.raises(LcmStreamError, match="format version 1"):
        stored_runs(nats_server.url)
    monkeypatch.setattr(jetstream, "_PATIENCE_AT_START", 1)
    with pytest.raises(LcmStreamError, match="Connect call failed"):
        stored_runs(f"nats://127.0.0.1:{free_port()}")


@pytest.mark.filterwarnings("ignore:the daemon has stopped")
def test_a_daemon_waits_for_its_server_but_not_for_ever(nats_server, tmp_path):
    patch = "import lcm_stream.service.storage.jetstream.client as j\nj._PATIENCE_SECONDS = 4"
    with Daemon("--nats", nats_server.url, command=patched_command(tmp_path, patch)) as daemon:
        with RawClient(daemon.ingest) as client:
            client.ask("open", stream="talk", token="mine", sample_rate=RATE)
            nats_server.kill()
            assert client.receive(skipping=["ack"])["type"] == "waiting"
            assert client.receive(skipping=["waiting"])["code"] == "store_failed"
        assert daemon.process.wait(60) == 1
        assert f"cannot use NATS at 127.0.0.1:{nats_server.port}" in daemon.log.splitlines()[-1]
