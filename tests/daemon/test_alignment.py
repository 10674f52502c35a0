"""Two devices with simulated clocks. Each sample holds the moment at which it was really heard."""

import numpy as np
import pytest

from lcm_stream.service.capture.alignment import Aligner

RATE = 2000
WRAP = 64  # Seconds. Moments are kept small, for the sake of 32-bit floats.


def chunks(rng, start, end, ppm, seconds=0.1, jitter=0.01, held_up=()):
    """Yield when each chunk arrives, and its samples. What is heard within `held_up` arrives at that span's end."""
    period, frames, arrival = 1 / RATE / (1 + ppm / 1e6), round(seconds * RATE), 0.0
    steps = np.arange(frames) * period
    for first in np.arange(start, end, frames * period):
        last = first + frames * period
        arrival = max(arrival, last + rng.exponential(jitter), *(b for a, b in held_up if a < last < b))
        yield arrival, (1 + (first + steps) % WRAP).astype(np.float32)


def aligned(*devices):
    """Return the stream, in which what no device has is NaN."""
    aligner, parts, next_read = Aligner(RATE, 2), [], 0.0
    arrivals = [(moment, channel, samples) for channel, device in enumerate(devices) for moment, samples in device]
    for moment, channel, samples in sorted(arrivals, key=lambda arrival: arrival[:2]):
        if moment > next_read:
            parts += aligner.read(moment, 10**9)
            next_read = moment + 0.2
        aligner.tracks[channel].add(samples, moment)
    return np.concatenate([np.full((part, 2), np.nan) if isinstance(part, int) else part for part in parts])


def skew_ms(stream):
    both = stream[(stream > 0).all(axis=1)]
    return 1000 * np.abs((both[:, 0] - both[:, 1] + WRAP / 2) % WRAP - WRAP / 2)


def test_clocks_that_drift_apart_by_seconds_stay_in_step_for_hours():
    rng, end = np.random.default_rng(0), 2 * 3600
    stream = aligned(chunks(rng, 100, end, 300, 0.3, 0.003), chunks(rng, 101.7, end, -200, 0.25, 0.003))
    assert skew_ms(stream).max() < 10
    assert len(stream) / RATE == pytest.approx(end - 100, abs=1)
    assert (stream[2 * RATE :] > 0).all()
    assert np.abs(np.diff(stream[2 * RATE :], axis=0) % WRAP).max() < 4 / RATE  # Only single frames slip.


@pytest.mark.parametrize("away", [0, 1])
@pytest.mark.parametrize("seconds", [0.3, 2, 100])
def test_one_device_goes_on_while_the_other_is_away_and_that_one_comes_back_in_step(away, seconds):
    rng = np.random.default_rng(1)
    devices = [chunks(rng, 10, 150, 50)] * 2
    devices[away] = [*chunks(rng, 10, 20, -80), *chunks(rng, 20 + seconds, 150, 500)]
    stream = aligned(*devices)[RATE:]
    assert skew_ms(stream).max() < 20
    assert (stream[:, 1 - away] > 0).all()
    assert (stream[:, away] == 0).sum() / RATE == pytest.approx(seconds, abs=0.12)


def test_audio_that_is_only_held_up_is_not_lost_or_moved():
    rng = np.random.default_rng(2)
    stream = aligned(chunks(rng, 10, 40, 0, held_up=[(20, 20.5), (30, 33)]), chunks(rng, 10, 40, 0, held_up=[(30, 33)]))
    assert (stream[RATE:] > 0).all()
    assert skew_ms(stream).max() < 20


def test_a_sleep_is_lost_time_and_a_device_that_never_starts_holds_nothing_up():
    rng = np.random.default_rng(3)
    stream = aligned([*chunks(rng, 10, 20, 0), *chunks(rng, 620, 630, 0)], [])
    assert np.isnan(stream[:, 0]).sum() / RATE == pytest.approx(600, abs=1)
    assert (stream[:, 0] > 0).sum() / RATE == pytest.approx(19, abs=0.5)


@pytest.mark.parametrize("ppm", [-20_000, 20_000])
def test_a_clock_too_far_off_to_slip_is_mended_by_jumps(ppm):
    rng = np.random.default_rng(4)
    assert skew_ms(aligned(chunks(rng, 10, 200, 0), chunks(rng, 10, 200, ppm))).max() < 150


def test_what_nobody_reads_is_not_kept_for_ever():
    aligner = Aligner(RATE, 1)
    for moment, samples in chunks(np.random.default_rng(5), 10, 200, 0):
        aligner.tracks[0].add(samples, moment)
    assert sum(map(len, aligner.read(200, 10**9))) / RATE == pytest.approx(30, abs=0.2)
