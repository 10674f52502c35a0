"""Training, from its maths to the command."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.mixture import GaussianMixture

from lcm_stream import LcmStreamError, Settings, diarize
from lcm_stream.models.ivector.extractor import Extractor
from lcm_stream.models.ivector.model_file import read_model
from lcm_stream.models.ivector.ubm import Ubm
from lcm_stream.models.shipped import PLP_MODEL
from lcm_stream.training import plda, total_variability
from lcm_stream.training.corpus import SoundFolders, read_corpus
from lcm_stream.training.pipeline import Trainer, Workbench
from lcm_stream.training.presets import PRESETS
from lcm_stream.training.refinement import loss_and_gradients, reparametrised
from lcm_stream.training.shards import WINDOW_FRAMES, Shard, mixed_batches
from lcm_stream.training.ubm import train_ubm
from tests.support.audio import RATE, conversation, der, run, turns_of
from tests.support.corpus import write_corpus
from tests.support.processes import cli, refused


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    return write_corpus(tmp_path_factory.mktemp("corpus"))


def shard_of(folder, windows, voices):
    np.save(folder / "0.npy", windows)
    return Shard(folder / "0.npy", voices, voices, [])


def test_a_trained_model_diarizes_and_a_seed_repeats_it(corpus, tmp_path):
    def train(name, *options):
        result = cli("train", corpus, "--preset", "small", "--out", tmp_path / name, *options)
        assert "features: 100%" in result.stderr
        return (tmp_path / name).read_bytes()

    assert train("a.npz", "--detector") == train("b.npz", "--detector") != train("c.npz", "--seed", 1, "--hold-out", 1)
    assert len(read_model(tmp_path / "c.npz").about["held_out"]) == 1
    assert der(diarize(conversation(), RATE, Settings(speakers=3), model=tmp_path / "a.npz")) < 25
    assert der(turns_of(run(conversation(), settings=Settings(speakers=3), model=tmp_path / "c.npz"))) < 30


def test_the_papers_front_end_trains_and_streams(corpus, tmp_path):
    preset = PRESETS["paper"]
    assert (preset.features.width, preset.components, preset.rank, preset.plda_rank) == (40, 512, 300, 150)
    trainer = Trainer(replace(preset, components=8, rank=16, plda_rank=8), Workbench(tmp_path), 0)
    model = trainer.train(read_corpus(corpus), SoundFolders(), read_model(PLP_MODEL).detector, {})
    assert der(diarize(conversation(), RATE, Settings(speakers=3), model=model)) < 30
    assert turns_of(run(conversation(), model=model))


def test_the_shipped_model_is_small_and_credits_its_data():
    assert PLP_MODEL.stat().st_size < 25e6
    assert "LibriSpeech" in read_model(PLP_MODEL).about["credit"]


def test_a_manifest_as_a_spreadsheet_saves_it(corpus):
    rows = [f'{path.parent.name};"{path.parent.name}\\{path.name}";' for path in sorted(corpus.glob("*/*"))]
    (corpus / "list.csv").write_bytes(
        "\r\n".join(["My corpus;;", "Speaker;Path;Note", *rows, ";;"]).encode("utf-8-sig")
    )
    assert read_corpus(corpus / "list.csv") == read_corpus(corpus)
    (corpus / "bad.tsv").write_text("speaker\tpath\nann\tgone.wav\n")
    with pytest.raises(LcmStreamError, match="line 2: there is no file"):
        read_corpus(corpus / "bad.tsv")


def test_too_little_is_refused_with_advice(corpus, tmp_path):
    assert "at least 2 are needed" in refused("train", tmp_path, cwd=tmp_path)
    assert "try --preset small" in cli("train", corpus, "--preset", "paper", check=False, cwd=tmp_path).stderr


def test_the_background_model_is_as_likely_as_scikit_learns():
    rng = np.random.default_rng(0)
    frames = (rng.normal(0, 4, (4, 3))[rng.integers(4, size=4000)] + rng.standard_normal((4000, 3))).astype(np.float32)
    ubm, theirs = (
        train_ubm(frames, 6, rng, lambda _: None),
        GaussianMixture(6, covariance_type="diag", random_state=0).fit(frames),
    )
    best = theirs.score(frames)
    theirs.weights_, theirs.means_, theirs.precisions_cholesky_ = ubm.weights, ubm.means, ubm.variances**-0.5
    assert theirs.score(frames) > best - 0.05


def test_em_recovers_a_planted_subspace(tmp_path):
    rng = np.random.default_rng(0)
    planted, voices = rng.normal(0, 0.4, (6, 2)), np.arange(600) // 2
    windows = (rng.standard_normal((300, 2)) @ planted.T)[voices, None] + rng.standard_normal((600, WINDOW_FRAMES, 6))
    shards, ubm = [shard_of(tmp_path, windows, voices)], Ubm(np.ones(1), np.zeros((1, 6)), np.ones((1, 6)))
    matrix = rng.normal(0, 0.02, (6, 2)).astype(np.float32)
    for _ in range(8):
        matrix = total_variability.maximise(total_variability.expect(ubm, matrix, shards))
    assert np.allclose(matrix @ matrix.T, planted @ planted.T, atol=0.08)


def test_the_plda_centres_whitens_and_keeps_what_tells_voices_apart(tmp_path):
    rng, voices = np.random.default_rng(0), np.arange(800) // 8
    windows = rng.normal(3, [1, 9, 5], (800, WINDOW_FRAMES, 3)) + (rng.standard_normal((100, 1, 3)) * [1, 0, 0])[voices]
    shard, plain = (
        shard_of(tmp_path, windows, voices),
        Extractor(np.zeros((1, 7), np.float32), np.eye(4, 3, dtype=np.float32)),
    )
    vectors = plda.window_vectors(plda.fold_plda(plain, plda.scatter(plain, [shard]), 2), shard.windows())
    by_voice = vectors.reshape(100, 8, 2)
    assert np.allclose(vectors.mean(axis=0), 0, atol=1e-3)
    assert np.allclose(by_voice.var(axis=1, ddof=1).mean(axis=0), 1, atol=0.01)
    assert by_voice.mean(axis=1).var(axis=0)[0] > 30


def test_a_pass_sees_every_window_once(tmp_path):
    numbers = np.arange(1000)
    shard = shard_of(tmp_path, numbers.reshape(-1, 1, 1), numbers)
    ((windows, voices),) = mixed_batches([shard], np.random.default_rng(0))
    assert windows.ravel().tolist() == voices.tolist() != sorted(voices) == numbers.tolist()


def test_gradients_match_finite_differences():
    rng = np.random.default_rng(0)
    parts = [rng.normal(0, 0.3, shape).astype(np.float32) for shape in ((3, 5), (9, 4), (5, 4))]
    batch = (rng.normal(0.5, 1, (6, WINDOW_FRAMES, 2)).astype(np.float32), np.arange(6) % 5, rng.random((6, 3)) > 0.1)

    def evaluate(alignment, projection, voices):
        return loss_and_gradients(Extractor(alignment, projection), voices, *batch)

    for index, gradient in enumerate(evaluate(*parts)[1]):
        step = rng.normal(0, 1e-3, gradient.shape).astype(np.float32)
        up, down = (
            evaluate(*(part + sign * step if i == index else part for i, part in enumerate(parts)))[0]
            for sign in (1, -1)
        )
        assert (up - down) / 2 == pytest.approx(float((gradient * step).sum()), rel=0.03, abs=1e-5)


def test_standardising_features_leaves_the_extractor_the_same():
    rng = np.random.default_rng(0)
    extractor = Extractor(rng.normal(0, 0.3, (3, 5)).astype("f4"), rng.standard_normal((9, 4), "f4"))
    features, weights, centre, spread = (
        rng.standard_normal((20, 2), "f4"),
        rng.random((2, 10), "f4"),
        np.array([1, -2]),
        np.array([0.5, 3]),
    )
    moved = reparametrised(extractor, centre, spread).statistics((features - centre) / spread, weights)
    assert np.allclose(moved, extractor.statistics(features, weights), atol=1e-4)
