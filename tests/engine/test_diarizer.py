"""The promises of the streaming engine."""

from itertools import pairwise

import numpy as np
import pytest
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st

from lcm_stream import Diarizer, LcmStreamError, LcmStreamWarning, Settings, Timeline
from lcm_stream.base.state import pack_state, unpack_state
from lcm_stream.engine.decoding.decoder import FrameTurn
from lcm_stream.engine.stream.history import pack_turns, unpack_turns
from lcm_stream.models.loading import load_model
from tests.support.audio import (
    RATE,
    REFERENCE,
    assert_tiles,
    conversation,
    der,
    of_type,
    run,
    speakers_in,
    turns_of,
    voice,
)


def in_chunks(samples, sizes, rate=RATE):
    diarizer, events = Diarizer(rate), []
    for chunk in np.split(samples, np.cumsum(sizes)):
        events += diarizer.push(chunk)
    return events + diarizer.flush()


@pytest.mark.parametrize("method", ["plda", "svm", "hybrid"])
def test_every_method_finds_the_three_speakers(method):
    turns = turns_of(run(conversation(), settings=Settings(method=method)))
    assert len(speakers_in(turns)) == 3
    assert der(turns) < 15


@pytest.mark.parametrize(
    "choice", [{"data_window": 0}, {"data_window": 2}, {"score_window": 1}, {"mean_turn": 0}, {"detector": "entropy"}]
)
def test_each_part_can_be_changed(choice, talk_events):
    events = run(conversation(), settings=Settings(**choice), stream="talk")
    assert events != talk_events
    assert der(turns_of(events)) < 30


@pytest.mark.parametrize("size", [1, 160, 1601])
def test_chunk_size_changes_nothing(size):
    samples = conversation()[: (3 if size == 1 else 20) * RATE]
    assert in_chunks(samples, [size] * (len(samples) // size)) == run(samples)


@settings(max_examples=12)
@given(st.sampled_from([8000, 11025, 16000, 44100, 44101]), st.lists(st.integers(0, 40_000), max_size=30))
def test_any_cutting_at_any_rate_gives_the_same_events(rate, sizes):
    samples = soxr.resample(conversation()[: 10 * RATE], RATE, rate)
    assert in_chunks(samples, np.array(sizes, int), rate) == run(samples, rate)


def test_events_do_not_depend_on_later_audio(talk_events):
    altered = run(np.concatenate([conversation()[: 15 * RATE], voice("awb")]), stream="talk")
    early = [event for event in talk_events if event.heard <= 15]
    assert len(early) > 40
    assert altered[: len(early)] == early


@pytest.mark.parametrize(("latency", "final_latency"), [(1, 5), (0.5, 0.5), (0.7, 1.23), (2, 2), (3, 20)])
def test_labels_come_in_time_and_finals_tile(latency, final_latency):
    events = run(conversation(), settings=Settings(latency=latency, final_latency=final_latency))
    assert_tiles(events, len(conversation()) / RATE)
    assert [event.seq for event in events] == list(range(1, len(events) + 1))
    for kind, limit in (("provisional", latency), ("final", final_latency)):
        labelled = 0.0
        for event in of_type(events, kind):
            assert event.start <= labelled <= event.end <= event.heard <= labelled + limit + 1e-9
            labelled = event.end
        assert labelled == pytest.approx(len(conversation()) / RATE)


def test_speakers_are_announced_before_they_speak(talk_events):
    announced = set()
    for event in talk_events:
        if event.type == "speaker":
            announced.add(event.speaker)
        assert speakers_in(getattr(event, "turns", ())) <= announced
    assert [event.type for event in talk_events[-3:]] == ["final", "revised", "end"]


@settings(max_examples=10)
@given(st.integers(0, 8000), st.integers(200, 4000))
def test_a_blip_on_a_blocks_edge_leaves_no_hole_and_no_double_label(offset, length):
    blip = voice("rms")[RATE : RATE + length]
    samples = np.concatenate([voice("slt")[: 4 * RATE], np.zeros(offset), blip, voice("slt")[4 * RATE : 8 * RATE]])
    events = run(samples)
    assert_tiles(events, len(samples) / RATE)
    turns = turns_of(events)
    assert all(before.end <= after.start for before, after in pairwise(turns))


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: (x * 32767).astype(np.int16),
        lambda x: (x.astype(np.float64) * 2**31).astype(np.int32),
        lambda x: x.astype(np.float64),
        lambda x: x.repeat(2)[::2],
        lambda x: np.column_stack([x, x]),
        lambda x: np.column_stack([x, -x]),
        lambda x: np.column_stack([0 * x, x]),
        lambda x: x * 32768,
        lambda x: x * 1e-4,
        lambda x: x + 0.4,
        lambda x: x.tolist(),
    ],
)
def test_samples_as_programs_hold_them(convert, talk_events):
    assert der(turns_of(run(convert(conversation()))), turns_of(talk_events)) < 1.5


def test_nan_is_silence_with_a_warning(talk_events):
    samples = conversation().copy()
    samples[::5000], samples[7::9000] = np.nan, np.inf
    with pytest.warns(LcmStreamWarning, match="NaN"):
        assert der(turns_of(run(samples)), turns_of(talk_events)) < 3


@pytest.mark.parametrize("samples", ["text", None, np.zeros((2, 500)), np.zeros((2, 2, 2)), [[1], [1, 2]]])
def test_what_is_not_samples_is_refused(samples):
    with pytest.raises(LcmStreamError, match="samples must be"):
        Diarizer().push(samples)


@pytest.mark.parametrize("count", [0, 1, 160, RATE])
def test_very_short_audio_gives_a_valid_result(count, model):
    events = run(voice("slt")[:count], model=model)
    assert_tiles(events, round(count / RATE, 6))
    assert events[-1].type == "end"
    assert (events[-1].note is None) == (count == RATE)


@pytest.mark.parametrize(("level", "reason"), [(0, "silent"), (2e-5, "very low"), (0.1, "noise or music")])
def test_says_why_nothing_was_found(level, reason, model):
    events = run(np.random.default_rng(0).normal(0, level, 12 * RATE), model=model)
    assert not of_type(events, "speaker")
    assert reason in events[-1].note


@pytest.mark.parametrize("count", [1, 2, 3, 8])
def test_a_given_count_is_a_ceiling(count):
    for choice in (Settings(speakers=count), Settings(max_speakers=count)):
        events = run(conversation(), settings=choice)
        for tier in ("provisional", "final", "revised"):
            assert min(count, 3) <= len(speakers_in(turns_of(events, tier))) <= count
        assert sum(turn.end - turn.start for turn in turns_of(events)) > 30


def test_a_speaker_keeps_their_label_across_twelve_minutes():
    others = np.tile(np.concatenate([voice("rms"), voice("awb")]), 36)
    events = run(np.concatenate([voice("slt")[: 5 * RATE], others, voice("slt")[5 * RATE :]]))
    for tier in ("final", "revised"):
        turns = turns_of(events, tier)
        assert turns[0].speaker == turns[-1].speaker
        assert len(speakers_in(turns)) == 3
        assert sum(turn.end - turn.start for turn in turns) > 0.98 * events[-1].heard


def test_nothing_in_the_state_grows_but_a_few_bytes_for_each_revised_turn():
    diarizer, sizes = Diarizer(), []
    for _ in range(40):
        diarizer.push(conversation())
        state = unpack_state(diarizer.checkpoint())
        del state["cutter"]["ring"]  # Up to a block of samples that wait.
        schedule = state["lanes"]["lanes"][0]["schedule"]
        history, context = schedule.pop("settled"), schedule["tracker"]["context"]
        sizes.append(len(pack_state(state)) - 4 * context["length"] * (load_model().width + 57 + 3))
        assert context["length"] <= 2400
        assert len(history) <= 12 * len(REFERENCE) * context["first"] / 4 / (len(conversation()) / RATE)
    assert len(list(unpack_turns(history))) > 100
    assert max(sizes[20:]) - max(sizes[:20]) < 100


def test_settled_turns_come_back_as_they_were():
    turns = [FrameTurn(2**33 + 40 * n, 2**33 + 40 * n + n % 70 + 1, n % 5, n / 1000) for n in range(1000)]
    assert list(unpack_turns(pack_turns(turns[:7]) + pack_turns([]) + pack_turns(turns[7:]))) == turns


def test_the_revised_timeline_undoes_a_false_speaker():
    eager = {"version": 1, "model": load_model().identity, "constants": {"counting": {"newcomer": -8, "hindsight": 10}}}
    events = run(conversation(), settings=Settings(tuning=eager))
    assert len(speakers_in(turns_of(events))) > 3 == len(speakers_in(turns_of(events, "revised")))


def test_a_gap_keeps_times_true(talk_events):
    diarizer = Diarizer()
    events = diarizer.push(conversation()[: 13 * RATE]) + diarizer.skip(7, "unplugged")
    events += diarizer.push(conversation()[13 * RATE :]) + diarizer.flush()
    assert [(gap.start, gap.end, gap.reason) for gap in of_type(events, "gap")] == [(13, 20, "unplugged")]
    assert_tiles(events, len(conversation()) / RATE + 7)
    assert turns_of(events)[-1].start == pytest.approx(turns_of(talk_events)[-1].start + 7, abs=0.3)


def test_revising_changes_no_later_label(talk_events):
    diarizer = Diarizer()
    events = diarizer.push(conversation()[: 20 * RATE]) + diarizer.revise()
    assert len(speakers_in(Timeline(events).turns("revised"))) == 3
    events += diarizer.push(conversation()[20 * RATE :]) + diarizer.flush()
    assert [final.turns for final in of_type(events, "final")] == [f.turns for f in of_type(talk_events, "final")]


@pytest.mark.parametrize("cut", [0, 12_345, 600_001])
def test_a_restored_stream_goes_on_exactly(cut, model):
    mono = soxr.resample(conversation()[: 18 * RATE], RATE, 44_100)
    samples, first = np.column_stack([mono, -0.5 * mono]), Diarizer(44_100, Settings(latency=2), model=model)
    first.push(samples[:cut])
    second = Diarizer.restore(first.checkpoint(), model)
    assert second.push(samples[cut:]) + second.flush() == first.push(samples[cut:]) + first.flush()


@pytest.mark.parametrize(
    ("change", "cause"), [({"version": 99}, "version 99"), ({"model": "x"}, "begun with"), ({"cutter": 1}, "damaged")]
)
def test_a_checkpoint_that_does_not_fit_is_refused(change, cause):
    with pytest.raises(LcmStreamError, match=cause):
        Diarizer.restore(pack_state(unpack_state(Diarizer().checkpoint()) | change))


def test_nothing_follows_the_end():
    diarizer = Diarizer()
    diarizer.flush()
    with pytest.raises(LcmStreamError, match="has ended"):
        diarizer.push(np.zeros(10))


@pytest.mark.parametrize(
    "values",
    [{"speakers": 0}, {"speakers": 65}, {"speakers": 2.5}, {"latency": 0.1}, {"latency": float("nan")}, {"method": []}],
)
def test_bad_settings_name_themselves(values):
    with pytest.raises(LcmStreamError, match=next(iter(values))):
        Settings(**values)


def test_one_latency_takes_the_other_along():
    assert Settings.from_map({"latency": 8}).final_latency == 8
    assert Settings.from_map({"final_latency": 0.5}).latency == 0.5
    with pytest.raises(LcmStreamError, match="final_latency"):
        Settings.from_map({"latency": 8, "final_latency": 2})
