"""Who exists: the evidence against slow, plain versions, and what streams and whole recordings make of it."""

from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lcm_stream import Diarizer, diarize
from lcm_stream.base.tunable import TERMS
from lcm_stream.engine.context import Context
from lcm_stream.engine.counting.evidence import Terms, pair_odds
from lcm_stream.engine.counting.splits import propose_split
from lcm_stream.engine.counting.spread import Pieces, distances, log_between, log_within, towards_others
from lcm_stream.engine.counting.turns import Turns
from lcm_stream.engine.stream import schedule
from lcm_stream.engine.stream.speakers import Speakers
from lcm_stream.lcm.loop import speaker_statistics
from lcm_stream.models.interface.front_end import Observation
from lcm_stream.models.interface.tuning import Evidence
from lcm_stream.models.loading import load_model
from lcm_stream.tuning.evidence import Examples, fit_evidence
from tests.support.audio import RATE, conversation, run, speakers_in, turns_of, voice

rngs = st.integers(0, 10**6).map(np.random.default_rng)
TUNING, WIDTH = load_model().tuning, load_model().width - 1


def context_of(vectors, owners, noise=0.0, tuning=TUNING):
    """Each segment is all speech, but for a pause in the last of each turn."""
    context, is_last = Context(tuning.estimation, WIDTH + 1), np.diff(owners, append=-1) != 0
    rows = np.column_stack([vectors, np.ones(len(owners))]) * np.where(is_last, 0.05, 0.25)[:, None]
    speech = np.repeat(np.where(is_last, 0.2, 1.0)[:, None], 25, axis=1)
    sounds = np.column_stack([np.zeros(len(owners)), noise + np.zeros(len(owners))])
    for block in zip(*(each.reshape(-1, 2, each.shape[1]) for each in (rows, speech, sounds)), strict=True):
        context.add(Observation(block[0].astype("f4"), block[1].ravel().astype("f4")), block[2])
    return context


def voices(rng, count, apart):
    """Return voices with this squared distance between any two, in the embedding and in the timbre."""
    return rng.normal(0, np.sqrt(1 / WIDTH), WIDTH) + rng.normal(0, np.sqrt(apart / WIDTH), (count, WIDTH))


def spoken(rng, means, owners, scatter=0.15):
    return means[owners] + rng.normal(0, scatter, (len(owners), WIDTH))


def odds_of(context, owners, tuning=TUNING):
    q = np.eye(owners.max() + 1, dtype=np.float32)[owners]
    return pair_odds(context, q, speaker_statistics(context.statistics, q), tuning)


@given(rngs)
def test_the_spread_within_a_pair_is_their_pieces_variance_drawn_to_the_recordings(rng):
    owners, seconds = np.repeat([0, 1, 2, 0, 2, 1], rng.integers(3, 20, 6)), 0.25
    vectors = rng.normal(0, 0.5, (3, 5))[owners] + rng.normal(0, 0.3, (len(owners), 5))
    means, pieces = np.array([vectors[owners == who].mean(axis=0) for who in range(3)]), []
    for row, who in enumerate(owners):
        if row == 0 or who != owners[row - 1] or (row + 1) % 8 == 0:
            pieces.append((who, []))
        pieces[-1][1].append(vectors[row])

    def scatter(who, other):
        line = (means[other] - means[who]) / np.linalg.norm(means[other] - means[who])
        return sum(seconds * len(p) * ((np.mean(p, axis=0) - means[who]) @ line) ** 2 for w, p in pieces if w == who)

    total = np.bincount(owners) * seconds
    everyones = sum(scatter(a, b) for a in range(3) for b in range(3) if a != b) / 2
    recordings = (everyones + 10 * 0.015) / (total.sum() + 10)
    expected = (scatter(0, 2) + scatter(2, 0) + 8 * recordings) / (total[0] + total[2] + 8)
    found = log_within(vectors * seconds, Pieces(owners, np.full(len(owners), seconds), 3), means, distances(means))
    assert found[0, 2] == found[2, 0] == pytest.approx(np.log(expected + 0.015), abs=0.02)


@given(rngs)
def test_the_spread_between_is_a_power_mean_over_the_lesser_speakers_other_neighbours(rng):
    seconds, squares = np.array([3, 30, 5, 12.0]), distances(rng.normal(0, 0.3, (4, 5))).squares
    nearness = 0.5 * (squares[0, 2] + 0.01) ** -3 + (squares[0, 3] + 0.01) ** -3 + 0.15 * 0.45**-3
    found = log_between(squares, seconds)
    assert found[0, 1] == found[1, 0] == pytest.approx(np.log((nearness / 1.65) ** (-1 / 3)), abs=0.01)


def test_with_no_neighbours_the_spread_between_is_the_prior():
    assert log_between(np.array([[0, 0.1], [0.1, 0]]), np.array([5.0, 9]))[0, 1] == pytest.approx(
        np.log(0.45), abs=0.01
    )


@given(rngs)
def test_a_speaker_lies_towards_others_by_the_greatest_cosine_seen_from_the_greater(rng):
    means, seconds = rng.normal(0, 1, (4, 6)), np.array([3, 30, 2, 12.0])
    lines = (means - means[1]) / (np.linalg.norm(means - means[1], axis=1, keepdims=True) + 1e-9)
    expected = max(0.4 * lines[0] @ lines[2], lines[0] @ lines[3], 0)
    found = towards_others(distances(means).squares, seconds)
    assert found[0, 1] == found[1, 0] == pytest.approx(expected, abs=0.01)


@given(rngs)
def test_handovers_are_counted_whoever_talks_in_between(rng):
    owners = np.repeat(rng.integers(4, size=12), rng.integers(1, 10, 12))
    long_turns = [who for who, run in groupby(owners) if len(list(run)) > 4]
    found = Turns(owners, np.full(len(owners), 0.25), np.zeros(4)).handovers(1.0)
    for pair in np.ndindex(4, 4):
        assert found[pair] == sum(a != b for a, b in pairwise(who for who in long_turns if who in pair))


def test_a_speaker_arrives_with_their_first_turn_however_long_the_others_go_on():
    turns = Turns(np.repeat([0, 1, 0, 1, 0], [8, 1, 8, 4, 400]), np.full(421, 0.25), earlier=np.array([0, 0, 20.0]))
    assert turns.arrivals().tolist() == [20, 24.25, 0]


def test_two_who_spoke_before_the_context_have_taken_turns():
    found = Turns(np.repeat([0, 1], 8), np.full(16, 0.25), earlier=np.array([50, 0, 20.0])).handovers(1.0)
    assert found[0].tolist()[1:] == [1, 4]


def test_a_voice_that_runs_on_unbroken_into_another_label_counts_against_two_people():
    owners, switch = np.repeat([0, 1, 2, 1], 10), np.full(40, 0.01)
    switch[[20, 30]] = 0.6
    turns = Turns(owners, np.full(40, 0.25), np.zeros(3))
    sums, counts = turns.boundaries(switch[turns.around_changes])
    assert np.allclose([sums[0, 1], sums[1, 2], sums[0, 2]], np.log([0.03 / 0.25, 4, 1]))
    assert counts.tolist() == [[0, 1, 0], [1, 0, 2], [0, 2, 0]]


def test_a_speaker_of_scraps_counts_against_being_a_person_unless_they_spoke_earlier():
    turns = Turns(np.repeat([0, 1, 0, 1, 2], [40, 2, 8, 1, 1]), np.full(52, 0.25), earlier=np.array([0, 0, 4.0]))
    assert np.allclose(turns.substance(), np.log(np.array([3.5 + 1.5, 0, 4]) / 1.5 + 0.1))


def test_the_same_distance_is_two_people_among_alike_voices_and_one_person_among_unlike_ones():
    rng, owners = np.random.default_rng(0), np.tile(np.repeat(np.arange(6), 16), 3)
    alike, odds = voices(rng, 6, 0.1), []
    for means in (alike, np.concatenate([alike[:2], voices(rng, 4, 0.6)])):
        odds.append(odds_of(context_of(spoken(rng, means, owners), owners), owners)[0, 1])
    assert odds[0] > odds[1] + 2


def test_a_telephones_band_makes_no_other_person_and_hides_none():
    rng, owners = np.random.default_rng(0), np.tile(np.repeat([0, 1], 16), 4)
    shift = 0.7 * np.concatenate(TUNING.calibration.band_directions)
    tuning = TUNING.with_constants({"evidence": {"narrow_band": 0}})
    for apart in (0, 0.5):
        vectors = spoken(rng, voices(rng, 2, apart), owners)
        plain, narrow = (
            odds_of(context_of(v, owners), owners, tuning)[0, 1] for v in (vectors, vectors + np.outer(owners, shift))
        )
        assert narrow == pytest.approx(plain, abs=0.1)
        assert (plain > 0) == (apart > 0)


def test_the_same_distance_says_more_on_a_telephone():
    rng, owners = np.random.default_rng(0), np.tile(np.repeat([0, 1], 16), 4)
    vectors, band = spoken(rng, voices(rng, 2, 0.2), owners), np.concatenate(TUNING.calibration.band_directions)
    vectors -= np.outer(vectors @ band, band) / 2
    wide, narrow = (odds_of(context_of(vectors + shift * band, owners), owners)[0, 1] for shift in (0, 0.35))
    assert narrow > wide + 1


def test_a_change_of_noise_excuses_a_change_of_voice_unless_the_two_take_turns():
    def excused(owners):
        vectors = spoken(rng := np.random.default_rng(0), voices(rng, 2, 0.2), owners)
        return (
            odds_of(context_of(vectors, owners), owners)[0, 1]
            - odds_of(context_of(vectors, owners, 12 * owners), owners)[0, 1]
        )

    assert excused(np.repeat([0, 1], 160)) > 1
    assert excused(np.tile(np.repeat([0, 1], 16), 10)) < 0.2


@pytest.mark.parametrize("mean_turn", [0, 60])
def test_the_hmms_constants_do_not_sway_the_evidence(mean_turn):
    rng, owners = np.random.default_rng(0), np.tile(np.repeat([0, 1], 16), 4)
    vectors, other = (
        spoken(rng, voices(rng, 2, 0.2), owners),
        TUNING.with_constants({"estimation": {"mean_turn": mean_turn}}),
    )
    assert (
        odds_of(context_of(vectors, owners, tuning=other), owners)[0, 1]
        == odds_of(context_of(vectors, owners), owners)[0, 1]
    )


def test_every_weight_has_a_term():
    owners = np.repeat([0, 1], 8)
    context, q = context_of(np.ones((16, WIDTH)), owners), np.eye(2, dtype=np.float32)[owners]
    terms = Terms(context, q, speaker_statistics(context.statistics, q), TUNING.calibration)
    assert tuple(name for name in vars(Terms) if name[0] != "_") == TERMS == tuple(vars(TUNING.evidence))
    assert all(np.isfinite(getattr(terms, name)()).all() for name in TERMS)


def test_the_fit_recovers_the_weights_that_made_the_pairs_and_leaves_unused_terms_out():
    rng = np.random.default_rng(0)
    true, terms = rng.normal(0, 1, len(TERMS)) * (np.arange(len(TERMS)) != 2), rng.normal(0, 1, (20_000, len(TERMS)))
    examples = Examples(terms, rng.logistic(size=len(terms)) < terms @ true, np.ones(len(terms)))
    start = replace(Evidence(**dict.fromkeys(TERMS, 0.1)), **{TERMS[2]: 0})
    found = list(fit_evidence([[examples]], np.array([20.0]), start).values())
    assert np.allclose(found, true, atol=0.12)
    assert found[2] == 0


def test_a_split_parts_two_voices_by_their_turns():
    rng, owners = np.random.default_rng(0), np.repeat([0, 1, 0, 1], 40)
    context = context_of(spoken(rng, voices(rng, 2, 0.2), owners), owners)
    leaving = propose_split(context, np.ones(160, np.float32), TUNING.estimation.lcm(), 160, 2)
    assert abs(np.mean((leaving > 0.5) == owners) - 0.5) > 0.45
    assert propose_split(context, np.arange(160) < 12, TUNING.estimation.lcm(), 160, 2) is None


def test_a_hidden_candidate_leaves_no_gap_in_the_labels():
    speakers = Speakers(1)
    for _ in range(4):
        speakers.add(0, np.zeros(0, np.float32))
    speakers.published[0], speakers.confirmed[3] = 100, True
    speakers.renumber(shown=[2])
    assert speakers.labels == [1, 4, 3, 2]


def two_columns(owners, told):
    speakers = Speakers(1)
    speakers.q = np.zeros((len(owners), 0), np.float32)
    for column in range(2):
        speakers.add(0, (np.array(owners) == column).astype(np.float32))
    speakers.told = np.array(told)
    return speakers


def test_a_label_goes_to_the_voice_that_has_most_of_its_final_speech():
    speakers = two_columns(owners := [0] * 4 + [1] * 20, told=[0] * 16)
    assert speakers.follow_labels(np.full(24, 0.25))
    assert speakers.q.argmax(axis=1).tolist() == [1 - column for column in owners]
    assert not speakers.follow_labels(np.full(24, 0.25))


@pytest.mark.parametrize("reason", ["named", "spoke before the context", "a close call"])
def test_a_label_stays_with_its_voice(reason):
    speakers = two_columns([0] * 4 + [1] * 20, told=[0] * (10 if reason == "a close call" else 16))
    if reason == "named":
        speakers.pin(0)
    elif reason == "spoke before the context":
        speakers.settled[0, -1] = 5
    assert not speakers.follow_labels(np.full(24, 0.25))


def test_final_segments_keep_their_label_through_a_merge():
    speakers = two_columns([0, 0, 1, 1], told=[0, -1, 1, 1])
    speakers.add(3, np.ones(1, np.float32))
    speakers.told[3], speakers.confirmed = 2, [False, True, True]
    speakers.merge(0, 2, retire=False)
    assert [speakers.labels[column] if column >= 0 else None for column in speakers.told] == [3, None, 2, 3]


def test_two_people_whom_a_user_has_named_stay_two_on_a_close_call():
    """The tuning asks for a little more than their voices give, once both are known."""

    def labels_after(names):
        diarizer = Diarizer()
        diarizer.push(conversation())
        for speaker, name in names.items():
            diarizer.name_speaker(speaker, name)
        (lane,) = diarizer._lanes._lanes
        counter = lane.schedule._counter
        counter._counting = replace(counter._counting, newcomer=float(lane.pair_odds().min()) + 1.9)
        counter.judge()
        return sum(lane.speakers.confirmed)

    assert labels_after({}) < 3 == labels_after({"S1": "Ann", "S2": "Bo", "S3": "Cy"})


@pytest.mark.parametrize("init", ["auto", "soft"])
def test_diarize_finds_the_three_from_either_start(init):
    assert len(speakers_in(diarize(conversation(), init=init))) == 3


def test_someone_who_returns_after_the_context_has_passed_keeps_their_label_and_a_late_newcomer_is_found(monkeypatch):
    monkeypatch.setattr(schedule, "_CONTEXT", 160)
    monkeypatch.setattr(schedule, "_SETTLED_AT_ONCE", 40)
    samples = np.concatenate([voice("slt"), np.tile(voice("rms"), 8), voice("awb"), voice("slt")])
    assert len(samples) > 100 * RATE
    labels = [turn.speaker for turn in turns_of(run(samples)) if turn.end - turn.start > 2]
    assert [label for label, _ in groupby(labels)] == ["S1", "S2", "S3", "S1"]
