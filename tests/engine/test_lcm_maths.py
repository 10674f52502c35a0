"""Each step of the LCM against a slow, plain version."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal
from sklearn.svm import SVC

from lcm_stream.engine.counting.splits import _windows
from lcm_stream.lcm.hmm import forward_backward
from lcm_stream.lcm.loop import Lcm, Segments
from lcm_stream.lcm.plda import BETWEEN, WITHIN, plda_scores
from lcm_stream.lcm.svm import RIDGE, train_svms
from lcm_stream.lcm.windows import data_window, score_window
from lcm_stream.models.interface.calibration import Calibration

rngs = st.integers(0, 10**6).map(np.random.default_rng)

CALIBRATION = Calibration(within=0.8, context=0.5, drift=0.05, between=0.4, freedom=6, level_drift=0.1, noise_drift=0.3)


def transition(switch, speakers):
    return np.where(np.eye(speakers), 1 - switch, switch / (speakers - 1))


@given(rngs, st.integers(1, 5), st.integers(2, 3))
def test_forward_backward_sums_over_every_path(rng, count, speakers):
    emissions, switch, before = rng.random((count, speakers)), rng.uniform(0.01, 0.5, count), rng.random(speakers)
    expected = np.zeros((count, speakers))
    for first, *path in itertools.product(range(speakers), repeat=count + 1):
        steps = [transition(s, speakers)[a, b] for s, a, b in zip(switch, [first, *path], path, strict=False)]
        expected[range(count), path] += before[first] * np.prod(steps) * emissions[range(count), path].prod()
    assert np.allclose(forward_backward(emissions, switch, before), expected / expected.sum(axis=1, keepdims=True))


@given(rngs, st.sampled_from([24, 25, 100, 101, 487, 6001]), st.integers(2, 5))
def test_forward_backward_is_the_plain_recursion_at_any_length(rng, count, speakers):
    emissions = np.exp(-rng.exponential(rng.choice([0.1, 10]), (count, speakers)))
    emissions /= emissions.max(axis=1, keepdims=True)
    switch, before = rng.choice([1e-4, 0.02, 0.4], count), rng.random(speakers)
    moves = {chance: transition(chance, speakers) for chance in set(switch)}
    alphas, betas = [before], [np.ones(speakers)]
    for row in range(count):
        alphas.append(alphas[-1] @ moves[switch[row]] * emissions[row] / alphas[-1].sum())
        betas.append(moves[switch[~row]] @ (emissions[~row] * betas[-1]) / betas[-1].sum())
    expected = np.multiply(alphas, betas[::-1])[1:]
    assert np.allclose(forward_backward(emissions, switch, before), expected / expected.sum(axis=1, keepdims=True))


def test_forward_backward_survives_a_long_run_of_contradictions():
    emissions = np.tile([[1, 1e-30, 1e-30], [1e-30, 1, 1e-30]], (500, 1))
    posteriors = forward_backward(emissions, np.zeros(1000), np.ones(3))
    assert posteriors.argmax(axis=1).tolist() == [0, 1] * 500


@given(rngs, st.sampled_from([1, 7, 130]), st.integers(0, 9))
def test_windows_are_the_papers_sums(rng, count, reach):
    rows = rng.random((count, 3), np.float32)
    near = [range(max(0, m - reach), min(count, m + reach + 1)) for m in range(count)]
    assert np.allclose(data_window(rows, (2 * reach + 1) / 4), [sum(rows[j] for j in js) for js in near])
    assert np.allclose(_windows(rows), 2 * data_window(rows, 2.0))
    poisson = [sum(np.exp(-0.2 * abs(j - m)) * rows[j] for j in js) for m, js in enumerate(near)]
    assert np.allclose(score_window(rows, reach / 4, change_rate=0.8), poisson)


@given(rngs, st.integers(2, 12), st.sampled_from([3, 40]))
def test_the_svms_are_scikit_learns(rng, count, dimensions):
    vectors = rng.standard_normal((count, dimensions)) / np.sqrt(dimensions)
    weights, biases = train_svms(vectors)
    for speaker in range(count):
        plain = SVC(kernel="precomputed", C=1e9, tol=1e-8)
        plain.fit(vectors @ vectors.T + RIDGE * np.eye(count), np.arange(count) == speaker)
        assert np.allclose(weights[speaker], plain.dual_coef_[0] @ vectors[plain.support_], atol=2e-3)
        assert biases[speaker] == pytest.approx(plain.intercept_[0], abs=2e-3)


@given(rngs)
def test_the_llr_is_a_ratio_of_gaussian_densities(rng):
    means, seconds = rng.normal(0, 0.4, (2, 6)), rng.uniform(1, 20, 2)
    statistics, units = (
        np.column_stack([means * seconds[:, None], seconds]),
        (means.T / np.linalg.norm(means, axis=1)).T,
    )

    def ratio(added):
        same = (0.8 / (seconds + 0.5)).sum() + 2 * 0.05 + added
        one, two = (multivariate_normal.logpdf(units[0] - units[1], cov=np.eye(6) * v / 6) for v in (same, same + 0.8))
        return pytest.approx(two - one, abs=1e-6)

    assert CALIBRATION.llr(*statistics) == ratio(0)
    assert CALIBRATION.llr_matrix(statistics)[0, 1] == ratio(0)
    assert CALIBRATION.llr_matrix(statistics, np.array([[0, -60], [7.5, -30]]))[0, 1] == ratio(0.1 / 4 + 0.3)


@given(rngs)
def test_plda_scores_are_expected_log_likelihoods(rng):
    means, seconds, vectors = rng.normal(0, 0.3, (3, 5)), rng.uniform(0.5, 20, 3), rng.normal(0, 0.5, (4, 5))
    precisions = 1 / (BETWEEN + WITHIN / seconds)
    centre, variances = precisions @ means / precisions.sum(), 1 / (1 / BETWEEN + seconds / WITHIN)
    posteriors = variances[:, None] * (centre / BETWEEN + means * seconds[:, None] / WITHIN)
    expected = [
        [-0.5 * (np.sum((x - m) ** 2) + v - x @ x) for m, v in zip(posteriors, variances, strict=True)] for x in vectors
    ]
    speakers = np.column_stack([means * seconds[:, None], seconds])
    assert np.allclose(plda_scores(np.column_stack([vectors, np.ones(4)]) / 4, speakers), expected)


@given(rngs)
def test_what_all_voices_share_does_not_change_the_llr(rng):
    common = np.full(6, 6**-0.5)
    calibration, statistics = replace(CALIBRATION, common=common), rng.uniform(1, 9, (3, 7))
    leaning = statistics + rng.normal(0, 9, (3, 1)) * np.append(common, 0)
    assert np.allclose(calibration.llr_matrix(leaning), calibration.llr_matrix(statistics))


def test_one_round_is_the_papers_update():
    rng = np.random.default_rng(0)
    statistics = np.column_stack([rng.random((9, 4)), np.full(9, 0.25)])
    q, scores, seen = rng.dirichlet(np.ones(3) * 5, 9), rng.standard_normal((9, 3)), []
    lcm = Lcm([lambda _, speakers: seen.append(speakers) or scores], 0, 0, memory=1, smoothed=False)
    updated = lcm.run(Segments(statistics, statistics, np.ones((9, 1)), np.zeros(9)), q, rounds=1)
    assert np.allclose(seen[0], [sum(q[m, s] * statistics[m] for m in range(9)) for s in range(3)])
    products = (q + 0.05) * np.exp(scores)  # With the floor that lets a zero return.
    assert np.allclose(updated, products / products.sum(axis=1, keepdims=True), atol=1e-5)


def test_a_zero_in_q_can_return_and_scorers_take_turns():
    statistics, calls = np.full((4, 2), 0.25), []
    scorers = [lambda *_, name=name: calls.append(name) or np.tile([0.0, 4.0], (4, 1)) for name in ("plda", "svm")]
    q = Lcm(scorers, 0, 0, memory=1, smoothed=True).run(
        Segments(statistics, statistics, np.ones((4, 1)), np.full(4, 0.02)), np.eye(2)[[0] * 4], 4
    )
    assert calls == ["plda", "svm"] * 2
    assert (q[:, 1] > 0.9).all()
