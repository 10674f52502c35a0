"""A stream that one engine began goes on under another, whose replay of the journal gives other events."""

from itertools import pairwise

import numpy as np
import pytest

from lcm_stream import End, Final, LcmStreamError, Provisional, Revised, Speaker, Timeline, Turn
from lcm_stream.clients import Sender
from lcm_stream.service.storage.store import Run
from lcm_stream.service.streaming.splice import Splice
from lcm_stream.wire.endpoints import daemons_for
from tests.support.audio import RATE, assert_tiles, conversation, der, of_type, run, turns_of
from tests.support.processes import COMMAND, Daemon, lasting, patched_command, until

# Each makes an earlier release out of this one. Its checkpoints are this release's; only what it says differs.
EARLIER = """
from dataclasses import replace
from lcm_stream import Diarizer, Final, Provisional, Speaker
from lcm_stream.service.workers.engines import Engines, packed
from lcm_stream.wire.encoding import unpack_event
SWAP, FINAL_UNTIL, PROVISIONAL = {!r}, {!r}, {!r}
perform, said = Engines.perform, []
def other(event):
    if isinstance(event, Speaker):
        return replace(event, speaker=SWAP.get(event.speaker, event.speaker))
    turns = tuple(replace(turn, speaker=SWAP.get(turn.speaker, turn.speaker)) for turn in event.turns)
    return replace(event, turns=turns)
def otherwise(self, run, step, *rest):
    if step[0] == "name":
        step = ["name", SWAP.get(step[1], step[1]), *step[2:]]
    (outcome,) = perform(self, [(run, step, *rest)], lambda: None)
    events = [other(unpack_event(event)) for *_, event in outcome.events]
    events = [e for e in events if not (isinstance(e, Final) and e.end > FINAL_UNTIL)]
    events = [e for e in events for _ in range(PROVISIONAL if isinstance(e, Provisional) else 1)]
    outcome.events = packed([replace(e, seq=len(said) + number) for number, e in enumerate(events, 1)])
    said.extend(events)
    return outcome
Engines.perform = lambda self, batch, _: [otherwise(self, *job) for job in batch]
"""


def assert_sound(events, duration):
    """What must hold of all that a subscriber is told, however the stream was resumed."""
    numbered = [event for event in events if event.type not in ("status", "error")]
    assert [event.seq for event in numbered] == list(range(1, len(numbered) + 1))
    assert [event.heard for event in numbered] == sorted(event.heard for event in numbered)
    assert_tiles(events, duration)
    announced, merged = set(), set()
    for event in numbered:
        if event.type == "speaker":
            assert (event.speaker in announced) != (event.change == "new") or event.same_as
            (merged if event.same_as else announced).add(event.speaker)
        assert {turn.speaker for turn in getattr(event, "turns", ())} <= announced - merged


def until_greeted(subscriber):
    """Wait for a restarted daemon's status, after which not even a provisional event is missed."""
    events = list(iter(lambda: subscriber.receive(0), None))
    return events + until(subscriber, "status", 2)


def heard_until(subscriber, seconds):
    events = []
    while not (events and events[-1].heard >= seconds):
        events += until(subscriber, "provisional")
    return events


@pytest.mark.parametrize(
    ("swap", "final_until", "provisional", "upgrade_at"),
    [({"S1": "S2", "S2": "S1"}, 13, 2, 20), ({}, 1000, 2, 31)],
    ids=["other speakers and later finals", "other numbers, just after a checkpoint"],
)
def test_a_stream_goes_on_across_an_upgrade_and_further_kills(swap, final_until, provisional, upgrade_at, tmp_path):
    samples = np.tile(conversation(), 2)[: 66 * RATE]
    earlier = patched_command(tmp_path, EARLIER.format(swap, final_until, provisional))
    with (
        Daemon("--state", tmp_path / "state", command=earlier) as daemon,
        daemon.subscriber("talk") as subscriber,
        daemon.sender("talk") as sender,
    ):
        events = until(subscriber, "status")
        sender.send(samples[: upgrade_at * RATE])
        events += heard_until(subscriber, upgrade_at)
        first = turns_of(events)[0].speaker
        with daemon.control() as control:
            control.name_speaker("talk", first, "Ann")
        for start, end in ((upgrade_at, 40), (40, 64), (64, 66)):  # The last kill comes after another checkpoint.
            daemon.kill()
            daemon.start(COMMAND)
            events += until_greeted(subscriber)
            sender.send(samples[start * RATE : end * RATE])
            daemon.wait_until_heard(end, sender)
            events += heard_until(subscriber, end)
        assert "begun by another engine" in daemon.log
        second = next(turn.speaker for turn in turns_of(events) if turn.speaker != first)
        with daemon.control() as control:
            control.name_speaker("talk", second, "Bo")
            with pytest.raises(LcmStreamError, match="no speaker S60"):
                control.name_speaker("talk", "S60", "Nobody")
        sender.close()
        events += until(subscriber, "end")
        assert lasting(daemon.events("talk")) == lasting(events)
    assert_sound(events, 66)
    undisturbed = run(samples)
    assert der(turns_of(events), turns_of(undisturbed)) < 3  # Naming a speaker can move a few labels.
    named = {turn.speaker: turn.name for turn in of_type(events, "revised")[-1].turns if turn.name}
    assert named == {first: "Ann", second: "Bo"}


@pytest.mark.filterwarnings("ignore:no answer")
def test_an_earlier_daemon_hands_a_stream_over_to_an_upgraded_one(nats_server, tmp_path):
    earlier = patched_command(tmp_path, EARLIER.format({"S1": "S2", "S2": "S1"}, 13, 2))
    with Daemon("--nats", nats_server.url, command=earlier) as old, Daemon("--nats", nats_server.url) as new:
        ingest = [old.ingest, new.ingest]
        name = next(name for name in map(str, range(99)) if daemons_for(name, ingest)[0] == old.ingest)
        with Sender(name, RATE, ingest=ingest) as sender:
            sender.send(conversation()[: 20 * RATE])
            old.wait_until_heard(20)
            assert old.stop() == 0
            sender.send(conversation()[20 * RATE :])
        events = new.events(name)
        assert "begun by another engine" in new.log
    assert_tiles(events, len(conversation()) / RATE)
    assert der(turns_of(events), turns_of(run(conversation()))) < 3


def invented_events(rng, seconds):
    """An engine's events, with speakers, merges and edges of finals at random."""
    events, live, born, final = [], [], 0, 0.0

    def say(kind, **fields):
        events.append(kind(stream="s", seq=len(events) + 1, heard=heard, **fields))

    def turns(start, end):
        edges = np.linspace(start, end, rng.integers(2, 4)).tolist()
        return tuple(Turn(a, b, str(rng.choice(live))) for a, b in pairwise(edges))

    for heard in range(1, seconds + 1):
        if not live or rng.random() < 0.25:
            live.append(f"S{(born := born + 1)}")
            say(Speaker, speaker=live[-1], change="new")
        if len(live) > 1 and rng.random() < 0.15:
            gone = live.pop(rng.integers(len(live)))
            say(Speaker, speaker=gone, change="merged", same_as=str(rng.choice(live)))
        if (edge := heard if heard == seconds else heard - rng.uniform(0.1, 4)) > final:
            say(Final, start=final, end=edge, turns=turns(final, edge))
            final = edge
        if heard < seconds:
            say(Provisional, start=final, end=heard, turns=turns(final, heard))
    say(Revised, turns=turns(0, seconds))
    say(End)
    return events


@pytest.mark.parametrize("seed", range(4))
def test_any_two_engines_splice_soundly(seed):
    rng = np.random.default_rng(seed)
    for _ in range(50):
        cut = int(rng.integers(1, 25))
        told = [event for event in invented_events(rng, 30) if event.heard <= cut]
        engine = invented_events(rng, 30)
        replayed = [event for event in engine if event.heard <= cut]
        record = Run("run", "s", "", b"", 0.0, seq=told[-1].seq, heard=cut)
        splice = Splice(record, Timeline(told).final_until, of_type(told, "speaker"))
        splice.match_speakers(replayed, lasting(told))
        told += splice.catch_up(replayed)
        for event in engine[len(replayed) :]:
            record.seq = told[-1].seq
            told += splice.fit([event])
        assert_sound(told, 30)
        spoken = sum(turn.end - turn.start for final in of_type(told, "final") for turn in final.turns)
        assert spoken == pytest.approx(30)
