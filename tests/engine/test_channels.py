"""Layouts: separate channels, arrays, and choosing between them."""

import numpy as np
import pytest
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st

from lcm_stream import Diarizer, LcmStreamError, Settings, Timeline, diarize
from lcm_stream.audio.blocks import BlockCutter
from lcm_stream.audio.channels.routing import Router
from lcm_stream.engine.background import BackgroundFilter
from lcm_stream.engine.context import Context
from lcm_stream.engine.offline.diarize import OfflineSystem
from lcm_stream.engine.offline.recording import HeardSignal
from lcm_stream.models.interface.front_end import Observation
from lcm_stream.training.scenes import at_speed
from lcm_stream.wire.encoding import pack_event, unpack_event
from tests.support.audio import RATE, assert_tiles, conversation, der, of_type, run, speakers_in, turns_of, voice
from tests.support.channels import SECONDS, TURNS, call, channels_of, in_a_room, side, with_echo

GAINS = [(1, 1, 1), (1, 0, 0), (0, 1, 0.1), (0, 0, 1), (0.6, 1, 0.8)]
MONO = conversation()[: SECONDS * RATE]


def routed(samples, layout="auto"):
    return list(map(Router(layout).push, BlockCutter(RATE).push(samples.astype(np.float32))))


def changing():
    """slt and rms on both channels alike, then each on their own, then on both again."""
    slt, rms = voice("slt"), voice("rms")
    pieces = [(slt[: 4 * RATE], [1, 1]), (rms[: 4 * RATE], [1, 1]), (rms[4 * RATE :], [0, 1])]
    pieces += [(slt[4 * RATE :], [1, 0]), (rms[: 5 * RATE], [1, 1]), (slt[: 4 * RATE], [1, 1])]
    ends = np.cumsum([len(piece) for piece, _ in pieces]) / RATE
    return np.concatenate([np.outer(piece, gains) for piece, gains in pieces]).astype(np.float32), ends


@pytest.mark.parametrize(
    "make", [call, lambda: call(0.18), lambda: with_echo(call(), 0.3), lambda: with_echo(call(), 0.04, since=9)]
)
def test_each_voice_is_labelled_once_and_on_its_own_channel(make):
    for turns in (turns_of(run(samples := make())), diarize(samples)):
        assert sorted(channel for _, channel in channels_of(turns)) == [1, 2, 2]
        assert der(turns, TURNS) < 12


def in_turn(*pieces):
    """Each piece is a sound, and its gain in each channel."""
    samples = np.concatenate([np.outer(*piece) for piece in pieces])
    return (samples + np.random.default_rng(0).normal(0, 1e-4, samples.shape)).astype(np.float32)


def test_a_voice_that_strays_into_the_other_channel_is_no_third_person():
    slt, rms = voice("slt"), voice("rms")
    samples = in_turn((rms, [0, 1]), (slt, [1, 0]), (rms[: 3 * RATE], [1, 0]), (slt[: 3 * RATE], [1, 0]))
    for turns in (turns_of(run(samples)), diarize(samples)):
        assert channels_of(turns) == {("S1", 2), ("S2", 1)}


def test_someone_much_quieter_than_the_other_on_their_channel_is_found():
    quiet = np.tile(voice("slt"), 2)
    samples = in_turn((voice("awb"), [1, 0]), (voice("rms"), [0, 1]), (quiet, [0, 0.1]))
    for turns in (turns_of(run(samples)), diarize(samples)):
        assert sorted(channel for _, channel in channels_of(turns)) == [1, 2, 2]


def test_a_telephone_line_needs_more_evidence_for_a_second_person_but_still_finds_one():
    def labels(speed, rate):
        second = at_speed(np.tile(voice("slt"), 2), speed)
        samples = soxr.resample(in_turn((voice("awb"), [1, 0]), (voice("slt"), [0, 1]), (second, [0, 1])), RATE, 8000)
        samples = soxr.resample(samples, 8000, rate)
        return [len(speakers_in(turns)) for turns in (turns_of(run(samples, rate)), diarize(samples, rate))]

    wide, narrow = (np.array([labels(speed, rate) for speed in (0.92, 0.91, 0.9, 0.89, 0.7)]) for rate in (RATE, 8000))
    assert (narrow.sum(axis=0) < wide.sum(axis=0)).all(), (wide, narrow)
    assert narrow[-1].tolist() == [3, 3]


def test_faint_segments_say_nothing_about_a_voice_unless_they_go_on():
    background, spoken = BackgroundFilter(), Observation(np.full((3, 4), 0.25, np.float32), np.ones(75))

    def kept(levels, blocks=1):
        seconds = [background.push(spoken, np.array(levels)).statistics[:, -1] for _ in range(blocks)]
        return (seconds[-1] > 0).tolist()

    assert kept([-10, -20], blocks=40) == [True, True, True]
    assert kept([-10, -40]) == [True, True, False]
    assert kept([-10, -10]) == [False, True, True]
    assert kept([-40, -40], blocks=40) == [True, True, True]


@pytest.mark.parametrize("leakage", [0, 0.18])
def test_diarize_leaves_out_a_channels_rests_and_keeps_its_times(leakage):
    samples = call(leakage)[:-1234]
    signals = OfflineSystem(Settings(), None).hear([samples], RATE).signals
    assert sum(signal.left_out for signal in signals) > 500
    assert der(diarize(samples), turns_of(run(samples), "revised")) < 3


@given(st.lists(st.booleans(), min_size=1, max_size=12), st.data())
def test_frames_of_the_context_map_back_to_those_that_were_heard(is_heard, data):
    signal, heard = HeardSignal(None, Context(None, 1), 1), []
    for block, flag in enumerate([*is_heard, True]):
        if flag:
            signal.context.length += 2
            heard += range(50 * block, 50 * block + 50)
        else:
            signal.leave_out()
    edges = st.sampled_from(range(0, len(heard) + 1, 25))
    start, end = sorted(data.draw(st.sets(edges, min_size=2, max_size=2)))
    assert [frame for stretch in signal.in_recording(start, end) for frame in range(*stretch)] == heard[start:end]


def test_people_overlap_freely():
    samples = np.column_stack([voice("slt")[: 8 * RATE], voice("rms")[: 8 * RATE]])
    for turns in (turns_of(events := run(samples)), diarize(samples)):
        assert {channel for _, channel in channels_of(turns)} == {1, 2}
        assert sum(turn.end - turn.start for turn in turns) > 14
    assert [unpack_event(pack_event(event)) for event in events] == events


@pytest.mark.parametrize(
    ("make", "layout"),
    [
        (lambda: np.column_stack([MONO, MONO]), "mix"),
        (lambda: np.column_stack([MONO, -MONO]), "mix"),
        (lambda: np.column_stack([MONO, MONO + 0.01 * side("nobody")]), "mix"),
        (in_a_room, "array"),
        (lambda: np.column_stack([in_a_room(), 0 * MONO]), "array"),
        (lambda: np.clip(in_a_room() * [1, 2], -0.3, 0.3), "array"),
        (lambda: in_a_room() * [1, 10], "array"),
        (lambda: np.clip(in_a_room() * [30, 1], -1, 1), "array"),
        (lambda: in_a_room() * [1, -1], "array"),
        (lambda: in_a_room() + np.outer(300 * side("nobody"), [0, 1]), "array"),
        (lambda: call(0.18), "separate"),
        (lambda: with_echo(call(), 0.1)[6 * RATE :], "separate"),
    ],
)
def test_auto_chooses_with_the_first_words_and_stays(make, layout):
    assert {block.layout for block in routed(make()[: 12 * RATE])[4:]} == {layout}


def test_auto_takes_a_loud_microphone_for_its_gain_only_until_another_has_had_a_turn():
    first, second = (np.column_stack([side(who), 0.15 * np.roll(side(who), 20)]) for who in ("slt", "rms"))
    assert {turn.channel for turn in diarize(first)} == {None}
    assert channels_of(diarize(first + second[:, ::-1])) == {("S1", 1), ("S2", 2)}


def test_auto_sees_through_unequal_gains_once_both_have_spoken():
    samples = np.concatenate([call(0.25)[: 13 * RATE], call(0.25)[: 7 * RATE]]) * [1, 2]
    assert {block.layout for block in routed(samples)[26:]} == {"separate"}


def test_channels_that_share_nothing_pass_untouched():
    samples = call()[: 12 * RATE]
    assert np.array_equal(
        [block.signals for block in routed(samples, "separate")], list(BlockCutter(RATE).push(samples))
    )


@pytest.mark.parametrize("layout", ["auto", "separate", "array"])
def test_one_channel_has_no_layout_and_no_field_for_it(layout):
    events = run(MONO[: 8 * RATE], settings=Settings(layout=layout))
    assert events == run(np.column_stack([MONO, MONO])[: 8 * RATE])
    assert "channel" not in str([event.to_map() for event in events])


@pytest.mark.parametrize("layout", ["auto", "separate", "array"])
@pytest.mark.parametrize("gains", [[1, 1], [0, 1]])
def test_an_identical_or_a_dead_channel_does_no_harm(layout, gains):
    samples = MONO[: 13 * RATE]
    assert der(diarize(np.outer(samples, gains), settings=Settings(layout=layout)), diarize(samples)) < 3


def test_an_array_finds_and_names_its_people(tmp_path):
    diarizer = Diarizer()
    events = diarizer.push(in_a_room())
    diarizer.save_voice("S2", "Bo", tmp_path)
    assert channels_of(turns_of(events + diarizer.flush())) == {("S1", None), ("S2", None), ("S3", None)}
    assert {turn.name for turn in diarize(voice("rms")[: 8 * RATE], voices=tmp_path)} == {"Bo"}
    assert {(t.speaker, t.name) for t in diarize(in_a_room(), voices=tmp_path) if t.name} == {("S2", "Bo")}


def test_people_keep_their_labels_and_names_when_auto_changes_its_mind():
    (samples, ends), diarizer = changing(), Diarizer()
    events = diarizer.push(samples[: 8 * RATE]) + diarizer.name_speaker("S1", "Ann")
    events += diarizer.push(samples[8 * RATE :]) + diarizer.flush()
    assert_tiles(events, ends[-1])
    assert [(event.speaker, event.change) for event in of_type(events, "speaker") if event.speaker < "S3"] == [
        ("S1", "new"),
        ("S2", "new"),
        ("S1", "named"),
    ]
    for tier in ("final", "revised"):
        turns = turns_of(events, tier)
        found = [next(turn for turn in turns if turn.start < end - 0.7 < turn.end) for end in ends[[0, 1, 2, 3, 5]]]
        assert [(turn.speaker, turn.name) for turn in found] == [
            ("S1", "Ann") if is_slt else ("S2", None) for is_slt in (1, 0, 0, 1, 1)
        ]
        assert [turn.channel for turn in found[2:]] == [2, 1, None]


def test_someone_known_from_before_a_change_is_placed_and_leaves_the_other_channel_to_a_newcomer():
    pieces = [
        (voice("slt")[: 3 * RATE], [1, 1]),
        (voice("slt")[3 * RATE :], [0, 1]),
        (voice("rms")[: 3 * RATE], [1, 0]),
    ]
    events = run(np.concatenate([np.outer(*piece) for piece in pieces]), settings=Settings(speakers=2))
    assert channels_of(turns_of(events, "provisional")) - {("S1", None)} == {("S1", 2), ("S2", 1)}


@settings(max_examples=5)
@given(
    st.lists(st.tuples(st.sampled_from(["slt", "rms", "awb"]), st.sampled_from(GAINS)), min_size=4, max_size=5),
    st.sampled_from([1, 2, 3, 64]),
)
def test_whatever_the_channels_do_finals_tile_and_labels_are_announced_and_counted(pieces, most):
    samples = np.concatenate([np.outer(voice(who)[: 9 * RATE // 2], gains) for who, gains in pieces])
    events, announced = run(samples, settings=Settings(max_speakers=most)), set()
    assert_tiles(events, len(samples) / RATE)
    for event in events:
        announced |= {event.speaker} if event.type == "speaker" else set()
        assert speakers_in(getattr(event, "turns", ())) <= announced
    assert 0 < len(announced) <= most


@pytest.fixture(scope="module", params=[lambda: changing()[0], lambda: with_echo(call(), 0.2)[: 14 * RATE]])
def heard_whole(request):
    return (samples := request.param()), run(samples, settings=Settings(max_speakers=4))


@settings(max_examples=3)
@given(st.lists(st.integers(1, 150_000), min_size=4, max_size=8))
def test_chunks_checkpoints_and_revisions_change_no_label(heard_whole, sizes):
    (samples, expected), diarizer, events = heard_whole, Diarizer(RATE, Settings(max_speakers=4)), []
    for chunk in np.split(samples, np.cumsum(sizes)):
        events += diarizer.push(chunk)
        checkpoint = diarizer.checkpoint()
        assert Timeline(diarizer.revise()).is_revised
        diarizer = Diarizer.restore(checkpoint)
    assert events + diarizer.flush() == expected


@pytest.mark.parametrize(
    ("make", "layout"), [(lambda: call(0.18), "auto"), (call, "separate"), (in_a_room, "auto"), (call, "mix")]
)
def test_the_neural_model_takes_each_layout(neural, make, layout):
    samples, choice = make()[: 11 * RATE], Settings(layout=layout)
    diarizer = Diarizer(RATE, choice, model=neural)
    events = diarizer.push(samples[: 6 * RATE])
    diarizer = Diarizer.restore(diarizer.checkpoint(), neural)
    events += diarizer.push(samples[6 * RATE :]) + diarizer.flush()
    expected = diarize(samples, settings=choice)
    for turns in (turns_of(events, "revised"), diarize(samples, settings=choice, model=neural)):
        assert channels_of(turns) == channels_of(expected)
        assert der(turns, expected) < 15


@pytest.mark.parametrize("choice", [{"speakers": 1}, {"speakers": 2}, {"max_speakers": 2}, {"speakers": 3}])
def test_the_count_is_for_the_whole_stream(choice):
    # The second channel has both its people before the first has anyone.
    samples = np.concatenate(
        [np.outer(voice(who)[: 5 * RATE], own) for who, own in (("rms", [0, 1]), ("awb", [0, 1]), ("slt", [1, 0]))]
    )
    events, (count,) = run(samples, settings=Settings(**choice)), choice.values()
    for turns in (turns_of(events), turns_of(events, "revised"), diarize(samples, settings=Settings(**choice))):
        assert speakers_in(turns) == {f"S{number + 1}" for number in range(count)}
        assert turns[-1].channel == 1
    assert len(speakers_in(turns_of(events, "provisional"))) == count
    assert len(channels_of(turns_of(events, "revised"))) <= max(count, 2)


def test_diarize_finds_the_count_that_it_is_given():
    assert len(speakers_in(diarize(call(), settings=Settings(speakers=4)))) == 4


def test_channels_can_follow_a_gap_at_the_start():
    diarizer = Diarizer(RATE, Settings(layout="separate"))
    events = diarizer.skip(1.2) + diarizer.push(call()[: 12 * RATE]) + diarizer.flush()
    assert_tiles(events, 13.2)
    assert channels_of(turns_of(events)) == {("S1", 1), ("S2", 2)}


def test_embeddings_are_alike_for_one_person_whatever_the_layout():
    diarizer = Diarizer()
    diarizer.push(call())
    diarizer.flush()
    turns, whole = diarize(in_a_room(), return_embeddings=True)
    assert list(diarizer.embeddings()) == list(whole) == sorted(speakers_in(turns))
    cosines = np.array(list(diarizer.embeddings().values())) @ np.array(list(whole.values())).T
    assert cosines.argmax(axis=1).tolist() == [0, 1, 2]
    assert np.allclose(np.linalg.norm(list(whole.values()), axis=1), 1)


def test_the_layout_is_checked_and_older_daemons_hear_of_it_only_when_it_is_set():
    assert "layout" not in Settings().to_map()
    assert Settings.from_map(Settings(layout="mix").to_map()).layout == "mix"
    with pytest.raises(LcmStreamError, match="layout must be one of auto, mix"):
        Settings(layout="stereo")
