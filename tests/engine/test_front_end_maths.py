"""Buffers, resampling, features and i-vectors against slow, plain versions."""

from collections import deque

import numpy as np
import pytest
import soxr
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_toeplitz
from scipy.stats import norm

from lcm_stream.audio.blocks import DELAY, BlockCutter
from lcm_stream.audio.ring_buffer import RingBuffer
from lcm_stream.models.features.cepstra import DELTA_REACH, Features
from lcm_stream.models.features.plp import Plp
from lcm_stream.models.features.spectrum import OVERHANG, power_spectra
from lcm_stream.models.ivector.eigenvoices import Eigenvoices
from lcm_stream.models.ivector.ubm import Ubm
from lcm_stream.models.loading import load_model
from lcm_stream.training.pipeline import linear_extractor
from tests.support.audio import RATE, voice


@given(st.integers(1, 9), st.lists(st.integers(-12, 12)))
def test_the_ring_buffer_is_a_bounded_queue(capacity, steps):
    ring, plain, counter = RingBuffer(capacity, 1), deque(), 0
    for step in steps:
        if step > 0:
            fitting = min(step, capacity - len(plain))
            assert ring.write(np.arange(counter, counter + step)[:, None]) == fitting
            plain.extend(range(counter, counter + fitting))
            counter += step
        else:
            assert ring.read(-step)[:, 0].tolist() == [plain.popleft() for _ in range(min(-step, len(plain)))]


@pytest.mark.parametrize("rate", [4000, 8000, 11025, 16000, 22050, 44100, 44101, 48000, 192000])
def test_blocks_equal_the_whole_resampled(rate):
    samples = soxr.resample(voice("rms")[: 3 * RATE], RATE, rate)
    blocks = np.concatenate(list(BlockCutter(rate).push(samples[:, None])), axis=1)[0]
    whole = soxr.resample(samples, rate, RATE, "MQ")
    assert np.abs(blocks[DELAY:] - whole[: len(blocks) - DELAY]).max() < 0.01 * np.abs(whole).max()


def test_plp_is_the_cepstrum_of_the_all_pole_model():
    plp, spectra = Plp(24, 12), power_spectra(voice("slt")[RATE : RATE + 2000], 1)
    for found, bands in zip(plp(spectra), plp.auditory_spectra(spectra).T, strict=True):
        lags = np.array([bands @ np.cos(np.pi * lag * (np.arange(24) + 0.5) / 24) for lag in range(13)])
        predictor, cepstra = solve_toeplitz(lags[:-1], lags[1:]), []
        for n in range(1, 13):
            cepstra.append(predictor[n - 1] + sum(k / n * cepstra[k - 1] * predictor[n - k - 1] for k in range(1, n)))
        assert np.allclose(found, [np.log(lags[0]), *(np.arange(1, 13) * cepstra)], atol=2e-3)


def test_streamed_features_equal_the_whole():
    model, samples, seen = load_model("plp"), voice("awb")[: 2 * RATE], []
    front_end = model.front_end("model", lambda features, weights: seen.append(features) or weights)
    for block in np.split(samples, 4):
        front_end.push(block)
    streamed = np.concatenate([np.delete(rows, 12, axis=0) for rows in seen[1:]])  # The middle row is in both segments.
    whole = Features(model.shape).whole(power_spectra(np.pad(samples, (OVERHANG, 0)), model.shape.stride))
    assert np.allclose(streamed[DELTA_REACH:], whole[:-DELTA_REACH], atol=2e-3)


def test_spectra_are_those_of_windowed_frames():
    samples = voice("rms")[RATE : RATE + 1200]
    frames = [samples[start : start + 400] for start in (160, 480, 800)]
    plain = [np.abs(np.fft.rfft((frame - frame.mean()) * np.hamming(400), 512)) ** 2 / 512 for frame in frames]
    assert np.allclose(power_spectra(samples, 2), plain, rtol=1e-3, atol=1e-9)


def test_statistics_and_ivectors_follow_their_equations():
    rng = np.random.default_rng(0)
    weights, means, variances = rng.dirichlet(np.ones(4)), rng.standard_normal((4, 3)), rng.uniform(0.5, 2, (4, 3))
    frames, shares, matrix = (
        rng.standard_normal((50, 3), np.float32),
        rng.random((1, 50), np.float32),
        rng.normal(0, 0.3, (12, 5)),
    )

    gamma = np.array([weights * norm.pdf(frame, means, np.sqrt(variances)).prod(axis=1) for frame in frames])
    gamma *= shares.T / gamma.sum(axis=1, keepdims=True)
    counts, sums = gamma.sum(axis=0), (gamma.T @ frames - gamma.sum(axis=0)[:, None] * means).ravel()
    t, inverse = matrix * np.sqrt(variances).reshape(-1, 1), np.diag(1 / variances.ravel())
    ivector = np.linalg.solve(np.eye(5) + t.T @ np.diag(counts.repeat(3)) @ inverse @ t, t.T @ inverse @ sums)

    ubm = Ubm(weights, means, variances)
    found_counts, found_sums = ubm.statistics(frames, shares)
    assert np.allclose(Eigenvoices(matrix, 4).posterior(found_counts, found_sums @ matrix)[0], ivector, atol=1e-4)
    folded = linear_extractor(ubm, matrix).statistics(frames, shares)
    assert np.allclose(folded, [*(t.T @ inverse @ sums), shares.sum()], atol=1e-4)
