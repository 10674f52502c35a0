"""The beamformer, and place as evidence."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from lcm_stream import Diarizer, Settings, Turn, diarize
from lcm_stream.audio.beamforming import PLACE_WIDTH, Beamformer
from lcm_stream.audio.correlation import BANDS, LAGS, OVERHANG, PairMeter
from lcm_stream.base.clock import BLOCK_SAMPLES
from lcm_stream.base.state import pack_state, unpack_state
from lcm_stream.engine.place import PlaceColumns, handovers, separations, with_place, without_place
from lcm_stream.models.interface.front_end import Observation
from lcm_stream.models.loading import load_model
from tests.support.audio import RATE, der, run, speakers_in, turns_of, voice

ARRAY = Settings(layout="array")
LEFT, RIGHT, MIDDLE = (0, 5), (4, 0), (0, 1)  # Each microphone's delay in samples.


def heard(sound, delays, noise=1e-4):
    """Return (channel, sample), cut to whole blocks."""
    length = len(sound) // BLOCK_SAMPLES * BLOCK_SAMPLES
    channels = np.stack([np.pad(sound, (delay, 0))[:length] for delay in delays])
    return (channels + np.random.default_rng(0).normal(0, noise, channels.shape)).astype(np.float32)


def beamformed(channels, beamformer=None):
    beamformer = beamformer or Beamformer(len(channels))
    beams = [beamformer.push(block) for block in np.split(channels, channels.shape[1] // BLOCK_SAMPLES, axis=1)]
    return np.concatenate([beam.samples for beam in beams]), np.concatenate([beam.place for beam in beams])


def summed_place(channels):
    return np.append(0.25 * beamformed(channels)[1].sum(axis=0), channels.shape[1] / RATE)


def speech(name="slt", start=0, seconds=3):
    return voice(name)[start * RATE : (start + seconds) * RATE]


def meeting(*turns):
    """Return (frame, channel) and the reference, for turns of 3 s that are each a voice and a seat."""
    pieces, reference = [], []
    for number, (name, seat) in enumerate(turns):
        said = 3 * [earlier for earlier, _ in turns[:number]].count(name)
        pieces.append(heard(np.pad(np.roll(voice(name), -said * RATE)[: 3 * RATE], (0, RATE // 2)), seat))
        reference.append(Turn(3.5 * number, 3.5 * number + 3, name))
    return np.concatenate(pieces, axis=1).T, reference


def test_the_pair_meter_agrees_with_plain_loops():
    rng = np.random.default_rng(1)
    samples = (rng.normal(size=(3, OVERHANG + BLOCK_SAMPLES)) * rng.uniform(0.5, 2, (3, 1))).astype(np.float32)
    samples[:, 4500:] *= 3
    found = PairMeter(3).push(samples, np.ones(3, bool))

    spectra = np.array([[np.fft.rfft(row[250 * n :][:512] * np.hanning(512)) for n in range(32)] for row in samples])
    powers = (np.abs(spectra) ** 2).sum(axis=0)
    floor = np.minimum(powers[:16].mean(axis=0), powers[16:].mean(axis=0))
    for segment, (pair, (a, b)) in itertools.product(range(2), enumerate([(0, 1), (0, 2), (1, 2)])):
        correlation, balance = np.zeros(len(LAGS)), np.zeros(9)
        for k in range(257):
            frames = range(16 * segment, 16 * segment + 16)
            rising = [n for n in frames if powers[n, k] > (powers[n - 2, k] if n >= 2 else 0) + 4 * floor[k]]
            for x in (spectra[:, n, k] for n in rising):
                angles = np.angle(x[a] / x[b]) + 2 * np.pi * k * LAGS / 512
                correlation += np.cos(angles) / (256 if k % 256 else 512) / math.sqrt(len(rising))
                balance[k // 32] += (abs(x[a]) - abs(x[b])) / (2 * np.abs(x).mean()) / 32 / math.sqrt(len(rising))
        np.testing.assert_allclose(found.correlations[segment, pair], correlation, atol=1e-4)
        np.testing.assert_allclose(found.balances[segment, pair], balance[:BANDS], atol=1e-4)


@pytest.mark.parametrize("delays", [(0, 3), (3, 0, 7), (50, 0), (9, 2, 0, 30, 14, 14, 5, 21)])
def test_the_beam_is_the_latest_channel_with_less_noise(delays):
    clean, noisy = heard(speech(), delays, noise=0), heard(speech(), delays, noise=0.003)
    error = (beamformed(noisy)[0] - clean[np.argmax(delays)])[RATE:]
    assert error.std() == pytest.approx(0.003 / math.sqrt(len(delays)), rel=0.05)


@pytest.mark.parametrize(
    "spoil",
    [lambda row: np.clip(30 * row, -1, 1), lambda row: row + np.random.default_rng(1).normal(0, 0.1, len(row))],
    ids=["clipped", "noisy"],
)
def test_a_bad_microphone_stays_out_of_the_beam(spoil):
    channels = heard(np.pad(speech(), (RATE // 2, 0)), (3, 0, 7))
    channels[1] = spoil(channels[1])
    assert (beamformed(channels)[0] - channels[2])[2 * RATE :].std() < 0.02 * channels[2].std()


def test_the_beam_turns_to_another_seat_without_a_click():
    hum = 0.001 * np.cos(2 * np.pi * 100 * np.arange(6 * RATE) / RATE + 1).astype(np.float32)
    talk = np.concatenate([heard(speech(), (0, 40)), heard(speech(), (0, 0))], axis=1)
    steered = (beamformed(talk + hum)[0] - beamformed(talk)[0])[RATE:]
    assert np.abs(steered[:RATE]).max() < 0.8 * np.abs(steered[-RATE:]).max()
    assert np.abs(np.diff(steered)).max() < 1.5 * np.abs(np.diff(hum)).max()


@pytest.mark.parametrize("gains", [(1, 1), (1, 0), (0, 1), (1, -1), (0, 1, 1, 0), (0, 0)])
def test_copies_and_dead_channels_give_the_sound_itself_and_no_place(gains):
    samples, place = beamformed(heard(speech(), [0]) * np.array(gains, np.float32)[:, None])
    np.testing.assert_array_equal(samples, heard(speech(), [0])[0] * any(gains))
    assert not place.any()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda channels: channels,
        lambda channels: channels * np.array([[0], [1], [1]], np.float32),
        lambda channels: np.clip(channels * np.array([[30], [1], [1]], np.float32), -1, 1),
        lambda channels: channels + heard(np.random.default_rng(2).normal(0, 0.01, 3 * RATE), (9, 0, 3)),
    ],
    ids=["clean", "dead", "clipped", "fan"],
)
def test_places_differ_by_seat_and_not_by_voice(spoil):
    def place(name, seat):
        return summed_place(spoil(heard(speech(name), seat)))

    assert separations(place("slt", (0, 2, 5)), place("rms", (0, 2, 5))) < 0.15
    assert separations(place("slt", (0, 2, 5)), place("slt", (4, 3, 0))) > 0.3


def test_a_difference_of_level_alone_is_a_place():
    left, right = (summed_place(heard(speech(), (0, 0)) * np.float32(g)) for g in ([[1], [0.3]], [[0.3], [1]]))
    assert separations(left, right) > 0.3


def test_a_restored_beamformer_goes_on_exactly():
    channels = np.concatenate([heard(speech(), (0, 4, 9)), heard(speech("rms"), (6, 2, 0))], axis=1)
    first, second = Beamformer(3), Beamformer(3)
    beamformed(channels[:, : 3 * RATE], first)
    second.set_state(unpack_state(pack_state(first.get_state())))
    np.testing.assert_equal(beamformed(channels[:, 3 * RATE :], second), beamformed(channels[:, 3 * RATE :], first))


@pytest.mark.parametrize(("reach", "expected"), [(2, [2, 2]), (3, [1, 2, 2]), (6, [0, 0, 1, 1, 2, 2])])
def test_place_columns_reach_back_with_the_observation(reach, expected):
    columns, rows = PlaceColumns(), np.full((reach, 5), 0.25, np.float32)
    for value in (4, 8):
        placed = columns.push(Observation(rows, np.ones(25 * reach)), np.full((2, PLACE_WIDTH), value, np.float32))
    assert placed.statistics[:, -2].tolist() == expected
    np.testing.assert_array_equal(without_place(placed.statistics), rows)


def rows_at(places):
    """Return a row of statistics, with one column of voice, for each place. Zeros are a silent segment."""
    places = np.pad(places, ((0, 0), (0, PLACE_WIDTH - 1 - np.shape(places)[1])))
    lengths = np.linalg.norm(places, axis=1, keepdims=True)
    spoken = lengths > 0
    return 0.25 * np.hstack([spoken, places / np.maximum(lengths, 1e-9), spoken, spoken]).astype(np.float32)


def test_separations_estimate_the_distance_between_true_places_however_short_the_speech():
    rng = np.random.default_rng(3)

    def stretches(seat, looks, count=400):
        rows = rows_at(np.eye(40)[seat] + rng.normal(0, 0.15, (count * looks, 40)))
        return rows.reshape(count, looks, -1).sum(axis=1) * (0.35 / 0.25)

    means = [stretches(seat, 5000, count=1)[0] for seat in (0, 1)]
    distance = math.dist(*(mean[1:-2] / mean[-1] for mean in means)) ** 2
    for looks in (8, 30):
        assert separations(stretches(0, looks), stretches(0, looks)).mean() == pytest.approx(0, abs=0.03)
        assert separations(stretches(0, looks), stretches(1, looks)).mean() == pytest.approx(distance, abs=0.03)


@pytest.mark.parametrize(
    ("between", "count"),
    [([], 1), ([(0, 0)] * 4, 1), ([(0, 0)] * 12, 0), ([(1 - step / 20, step / 20) for step in range(20)], 0)],
    ids=["at once", "a breath", "time to walk", "talks while walking"],
)
def test_a_handover_leaves_no_time_to_move(between, count):
    rows = rows_at([(1, 0)] * 40 + between + [(0, 1)] * 40)
    owners = np.arange(2).repeat(len(rows) // 2)
    assert handovers(rows, owners, np.eye(2)[owners].T @ rows).tolist() == [[0, count], [count, 0]]


@pytest.mark.parametrize(("last_turns", "is_swap"), [([2], True), ([2, 0], False), ([2, 1], False)])
def test_a_seat_that_is_taken_over_says_nothing_until_someone_from_before_is_heard_again(last_turns, is_swap):
    calibration, seats = with_place(load_model(None).tuning).calibration, [(1, 0), (0, 1), (0, 1)]
    turns = [0, 1, 0, 1, *last_turns]
    rows = rows_at([place for who in turns for place in [seats[who]] * 20 + [(0, 0)] * 12])
    owners = np.repeat(turns, 32)
    llrs = calibration.handover_llrs(rows, owners, np.eye(3)[owners].T @ rows)
    assert (llrs < -4).nonzero()[0].tolist() == ([0, 2] if is_swap else [])


@pytest.mark.parametrize("dimensions", [None, 20])
@pytest.mark.parametrize("method", ["plda", "svm"])
def test_zeros_say_nothing(dimensions, method):
    model, rng = load_model(None), np.random.default_rng(4)
    tuning = model.tuning.with_constants({"estimation": {"method": method}})
    tuning = replace(tuning, calibration=replace(tuning.calibration, dimensions=dimensions)) if dimensions else tuning
    placed = with_place(tuning).with_constants({"calibration": {}, "estimation": {}})
    rows = np.column_stack([rng.normal(size=(6, model.width - 1)), rng.uniform(1, 9, 6)])
    wide = np.insert(rows, [-1] * PLACE_WIDTH, 0, axis=1)
    wide[0, -PLACE_WIDTH - 1], wide[0, -2] = rows[0, -1], rows[0, -1]  # One place has no other to be compared with.

    np.testing.assert_allclose(placed.calibration.llr_matrix(wide), tuning.calibration.llr_matrix(rows))
    np.testing.assert_allclose(placed.calibration.llr(wide[0], wide), tuning.calibration.llr(rows[0], rows))
    gains = placed.estimation.lcm().scorers[0](wide, wide[:3]) - tuning.estimation.lcm().scorers[0](rows, rows[:3])
    np.testing.assert_allclose(np.ptp(gains, axis=1), 0, atol=1e-6)


def both_ways(samples, settings=ARRAY):
    return turns_of(run(samples, settings=settings), "revised"), diarize(samples, RATE, settings)


def test_one_voice_that_answers_itself_across_the_table_is_two_people():
    samples, reference = meeting(*[("slt", LEFT), ("slt", RIGHT)] * 3)
    by_seat = [replace(turn, speaker=str(number % 2)) for number, turn in enumerate(reference)]
    for turns in both_ways(samples):
        assert len(speakers_in(turns)) == 2
        assert der(turns, by_seat) < 25


@pytest.mark.parametrize("seats", [(LEFT, RIGHT, MIDDLE, RIGHT), (LEFT,) * 4], ids=["changes seats", "in line"])
def test_two_voices_are_two_people_wherever_they_sit(seats):
    before, after = (list(zip(("slt", "rms"), pair, strict=True)) for pair in (seats[:2], seats[2:]))
    samples, reference = meeting(*before * 2, *after * 2)
    for turns in both_ways(samples):
        assert len(speakers_in(turns)) == 2
        assert der(turns, reference) < 25


def test_the_neural_model_uses_place_and_restores_exactly(neural):
    samples = meeting(("slt", LEFT), ("rms", RIGHT))[0]
    diarizer = Diarizer(RATE, ARRAY, model=neural)
    events = diarizer.push(samples[: 5 * RATE])
    restored = Diarizer.restore(diarizer.checkpoint(), neural)
    rest = diarizer.push(samples[5 * RATE :]) + diarizer.flush()
    assert restored.push(samples[5 * RATE :]) + restored.flush() == rest
    assert len(speakers_in(turns_of(events + rest, "revised"))) == 2
