"""Training a model of the default kind."""

import numpy as np
import pytest

torch = pytest.importorskip("torch", reason="needs PyTorch; run scripts/test --distil")

from lcm_stream.engine.offline.verify import voice_statistics
from lcm_stream.models.bottleneck import filterbank
from lcm_stream.models.bottleneck.model import BottleneckModel
from lcm_stream.models.loading import load_model
from lcm_stream.training.corpus import read_corpus
from lcm_stream.training.distillation.acoustics import _pitch_shift
from lcm_stream.training.distillation.learning import Learner
from lcm_stream.training.distillation.teachers import SPEEDS, TeacherJob, read_taught, teach
from lcm_stream.training.scenes import Sounds
from tests.support.audio import RATE, conversation, run, voice
from tests.support.corpus import write_corpus
from tests.support.processes import cli, refused


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    return write_corpus(tmp_path_factory.mktemp("corpus"), copies=1)


@pytest.fixture(scope="module")
def taught(corpus, neural, tmp_path_factory):
    path = tmp_path_factory.mktemp("taught") / "taught.npz"
    assert teach(TeacherJob(list(read_corpus(corpus).values()), path)) == []
    return list(read_taught(path))


def test_the_command_writes_a_model_that_streams(corpus, neural, tmp_path):
    result = cli("distil", corpus, "--steps", 2, "--out", tmp_path / "own.npz", "--work", tmp_path / "work")
    assert "student: 100%" in result.stderr
    model = load_model(tmp_path / "own.npz")
    assert (model.about["steps"], model.about["speakers"]) == (2, 3)
    assert model.fingerprint != load_model().fingerprint
    assert run(conversation()[: 3 * RATE], model=model)[-1].type == "end"
    assert len(list((tmp_path / "work").iterdir())) == 1


def test_a_student_that_starts_from_a_model_is_that_model(taught):
    arrays, learner = load_model().arrays, Learner(taught, Sounds(), seed=0)
    learner.start_from(arrays)
    assert all(np.allclose(array, arrays[name], atol=2e-3) for name, array in learner.arrays().items())


def test_timbre_is_fitted_to_tell_sessions_apart(taught):
    learner = Learner(taught, Sounds(), seed=0)
    learner.start_from(load_model().arrays)
    model = BottleneckModel({}, learner.finished_arrays(sessions=30))
    halves = [voice(name)[start * RATE :][: 5 * RATE] for name in ("slt", "rms") for start in (0, 5)]
    totals = np.array([voice_statistics([half], RATE, model) for half in halves])
    distances = model.tuning.calibration.timbre_distances(totals[:, None], totals)
    assert 0 < 2 * max(distances[0, 1], distances[2, 3]) < distances[:2, 2:].min()


def test_only_a_model_of_the_default_kind_can_be_started_from(corpus):
    assert "of the default kind" in refused("distil", corpus, "--start", "plp")


@pytest.mark.parametrize("command", ["distil", "train"])
def test_a_file_that_is_no_model_is_not_replaced(command, corpus, tmp_path):
    (notes := tmp_path / "notes.npz").write_text("mine")
    assert "is not a model" in refused(command, corpus, "--out", notes)
    assert notes.read_text() == "mine"


def test_the_student_learns_what_the_teachers_say(taught):
    assert [speaker.embeddings.shape for speaker in taught] == [(len(SPEEDS), 192)] * 3
    assert all(speaker.speech.mean() > 0.8 for speaker in taught)
    torch.set_num_threads(1)
    losses = np.array(list(Learner(taught, Sounds(), seed=0).train(16)))
    assert (losses[-3:].mean(axis=0) < 0.85 * losses[0]).all()


def test_a_change_of_pitch_moves_the_harmonics_and_keeps_the_envelope():
    envelope = -filterbank.HERTZ / 1000
    shifted = (envelope + np.cos(2 * np.pi * filterbank.HERTZ / 160)) @ _pitch_shift(1.25)
    assert np.abs(shifted - envelope - np.cos(2 * np.pi * filterbank.HERTZ / 200))[5:200].max() < 0.3
