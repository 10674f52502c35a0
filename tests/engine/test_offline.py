"""Whole recordings: the paper's methods, starts and baselines."""

import numpy as np
import pytest
from scipy.cluster.hierarchy import fcluster, linkage

from lcm_stream import LcmStreamError, LcmStreamWarning, Settings, diarize
from lcm_stream.engine.offline import bic, starts
from lcm_stream.engine.offline.ahc import agglomerate
from lcm_stream.lcm.plda import mean_vectors
from tests.support.audio import RATE, conversation, der, speakers_in, voice

METHODS = ["plda", "svm", "hybrid", "vb", "bic"]


def centroid_distance(one, others):
    return np.linalg.norm(mean_vectors(one) - mean_vectors(others), axis=1)


@pytest.mark.parametrize("name", ["default", "plp"])
@pytest.mark.parametrize("speakers", [3, None])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_labels_the_conversation(method, speakers, name):
    turns = diarize(conversation(), RATE, Settings(method=method, speakers=speakers), model=name)
    assert turns[0].speaker == "S1"
    assert der(turns) < (40 if method == "bic" and not speakers else 15)


@pytest.mark.parametrize("init", starts.STARTS)
def test_every_start_gets_there(init):
    assert der(diarize(conversation(), RATE, Settings(speakers=3), init=init)) < 15


@pytest.mark.filterwarnings("ignore:only . of the 12")
@pytest.mark.parametrize("init", starts.STARTS)
@pytest.mark.parametrize("method", METHODS)
def test_awkward_recordings_give_valid_results(method, init):
    def run(samples, speakers):
        return diarize(samples, RATE, Settings(method=method, speakers=speakers), init=init)

    assert speakers_in(run(voice("rms"), 1)) == {"S1"}
    assert run(np.zeros(3 * RATE), 2) == run(np.zeros(0), 2) == []
    crowded = run(voice("rms")[: 2 * RATE], 12)
    assert 1.7 < sum(turn.end - turn.start for turn in crowded) <= 2


@pytest.mark.parametrize("count", [2, 4, 6])
def test_a_given_count_is_what_comes_out(count):
    assert len(speakers_in(diarize(conversation(), RATE, Settings(speakers=count)))) == count


def test_a_least_count_is_a_floor():
    found = [len(speakers_in(diarize(conversation(), RATE, Settings(min_speakers=least)))) for least in (2, 5)]
    assert found == [3, 5]
    with pytest.raises(LcmStreamError, match="min_speakers must be a whole number from 1 to 3"):
        Settings(min_speakers=4, max_speakers=3)


def test_a_file_is_read(talk_file):
    assert diarize(talk_file) == diarize(str(talk_file)) == diarize(conversation())
    with pytest.raises(LcmStreamError, match=r"gone\.m4a"):
        diarize("gone.m4a")


def test_a_count_that_cannot_be_met_is_explained():
    with pytest.warns(LcmStreamWarning, match="of the 12 speakers were found: the 2 s of speech"):
        diarize(voice("rms")[: 2 * RATE], RATE, Settings(speakers=12))


def test_a_baseline_needs_the_ivector_model(neural):
    assert der(diarize(conversation(), model=neural)) < 15
    with pytest.raises(LcmStreamError, match="needs an i-vector model"):
        diarize(conversation(), RATE, Settings(method="vb"), model=neural)


def test_the_priors_are_the_papers():
    labels = np.array([0, 0, 0, 1, 2, 2])
    assert np.allclose(starts.hard_prior(labels)[3], [0.15, 0.7, 0.15])
    soft = starts.soft_prior(labels, np.array([[0.0, 1], [0.2, 1], [2.8, 1], [9, 1], [4, 1], [6, 1]]))
    near = 0.5 * ((np.exp(-((1 / 1.8) ** 10)) - np.exp(-1)) / (1 - np.exp(-1)) + 1)
    assert np.allclose(
        soft[[0, 2, 3]], [[near, (1 - near) / 2, (1 - near) / 2], [0.5, 0.25, 0.25], [0, 1, 0]], atol=1e-6
    )


@pytest.mark.parametrize("seed", range(4))
def test_clustering_is_scipys(seed):
    points = np.random.default_rng(seed).standard_normal((40, 2)) + np.repeat([[0, 0], [7, 0], [0, 7], [7, 7]], 10, 0)
    found = agglomerate(np.column_stack([points, np.ones(40)]), centroid_distance, 0, 4, 4)
    assert len(set(zip(found, fcluster(linkage(points, "centroid"), 4, "maxclust"), strict=True))) == 4


def test_clustering_compares_a_number_of_pairs_that_grows_linearly():
    def pairs_for(count):
        rng, compared = np.random.default_rng(0), []
        truth = rng.integers(3, size=count)
        pieces = np.column_stack([truth * 20 + rng.standard_normal(count), np.ones(count)])
        found = agglomerate(pieces, lambda a, b: compared.append(len(b)) or centroid_distance(a, b), 10, 1, 9)
        assert len(set(zip(found, truth, strict=True))) == len(set(found)) == 3
        return sum(compared)

    assert pairs_for(4000) < 5 * pairs_for(1000)


def test_delta_bic_follows_its_equation():
    rng = np.random.default_rng(0)
    frames = np.vstack([rng.normal(0, 1, (200, 19)), rng.normal(1, 2, (200, 19))]).astype(np.float32)
    first, second = bic.gaussian_statistics(frames, np.full((2, 200), 0.01))
    costs = [
        len(part) / 2 * np.linalg.slogdet(np.cov(part.T, bias=True))[1] for part in (frames, frames[:200], frames[200:])
    ]
    expected = costs[0] - costs[1] - costs[2] - 1.5 * (19 + 190) / 2 * np.log(400)
    assert bic.delta_bic(first, second, 1.5) == pytest.approx(expected, abs=1)
