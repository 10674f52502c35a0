"""The default model's network in NumPy, against the one that is trained, and its file."""

import numpy as np
import pytest
import torch
from scipy.fft import dct
from scipy.signal import lfilter

from lcm_stream import LcmStreamError
from lcm_stream.base.clock import BLOCK_SAMPLES
from lcm_stream.engine.context import Context
from lcm_stream.engine.offline.verify import voice_statistics
from lcm_stream.models.archive import archive_bytes
from lcm_stream.models.bottleneck import filterbank
from lcm_stream.models.bottleneck.architecture import CEPSTRA, DIMENSIONS, FEATURE_LAG, HINDSIGHT_STEPS
from lcm_stream.models.bottleneck.front_end import BottleneckFrontEnd
from lcm_stream.models.bottleneck.model import with_no_timbre
from lcm_stream.models.bottleneck.network import Network
from lcm_stream.models.bottleneck.products import DenseProduct
from lcm_stream.models.interface.front_end import observe
from lcm_stream.models.loading import load_model
from lcm_stream.models.shipped import DEFAULT_MODEL
from lcm_stream.models.speech.weights import speech_weights
from lcm_stream.training.distillation.student import Student
from tests.support.audio import RATE, conversation, run, turns_of, voice

BLOCKS = 6


def heard(arrays, samples):
    front_end = BottleneckFrontEnd(Network(with_no_timbre(arrays)), by_entropy=False)
    return [front_end.push(block) for block in samples[: BLOCKS * BLOCK_SAMPLES].reshape(BLOCKS, -1)]


def test_block_by_block_it_is_the_trained_network_on_the_whole():
    torch.manual_seed(0)
    student, samples = Student(), conversation()[: BLOCKS * BLOCK_SAMPLES]
    for name, tensor in student.state_dict().items():
        if "norm" in name and tensor.ndim:
            tensor.uniform_(0.5, 1)
    spectra = filterbank.power_spectra(np.pad(samples, (filterbank.OVERHANG, 0)))
    features = filterbank.relative_to_peak(filterbank.mel_energies(spectra), filterbank.SILENT_PEAK)[0]
    features = torch.from_numpy(features[None])
    with torch.no_grad():
        odds = student.eval()(features, torch.zeros(1, 1, 10 * BLOCKS))[1][0]
        student.activity_head[-1].bias -= odds.mean(dim=0)
        activity = student(features, torch.zeros(1, 1, 10 * BLOCKS))[1][0, HINDSIGHT_STEPS:, 2:].sigmoid().numpy()
        windows = np.zeros((2 * BLOCKS - 1, 10 * BLOCKS), np.float32)
        for step, weight in enumerate(speech_weights(activity[:, 0])):
            windows[step // 5, step + FEATURE_LAG] = weight * 0.05
        ivectors = student(features, torch.from_numpy(windows[None]))[0][0].numpy()

    observations = heard(student.arrays(), samples)
    for name, expected in zip(("speech", "overlap"), activity.T, strict=True):
        found = np.concatenate([getattr(each, name)[:50] for each in observations])[25::5]
        assert np.allclose(found, expected, atol=1e-3)
    rows = np.concatenate([each.statistics[:2] for each in observations])[1:]
    spoken = rows[:, -1] > 0.01
    assert np.allclose(rows[:, -1], windows.sum(axis=1), atol=1e-3)
    assert spoken.sum() > 4
    assert (
        torch.cosine_similarity(torch.tensor(rows[spoken, :DIMENSIONS]), torch.tensor(ivectors[spoken])).min() > 0.9999
    )


@pytest.mark.parametrize(
    "error", [lambda a: a.shape[-2], lambda a: np.arange(a.shape[-2])[:, None] % 12], ids=["by size", "by place"]
)
def test_blocks_give_the_same_bits_together_however_a_blas_rounds(monkeypatch, error):
    rng, matmul = np.random.default_rng(0), np.matmul
    rows, weights = rng.random((3, 10, 50), np.float32), rng.random((50, 128), np.float32)
    monkeypatch.setattr(np, "matmul", lambda a, b, out: matmul(a * np.float32(1 + 1e-7 * error(a)), b, out=out))
    multiply = DenseProduct(weights)
    assert np.array_equal(multiply(rows), [multiply(block[None])[0] for block in rows])
    assert np.allclose(multiply(rows), rows @ weights)


@pytest.mark.parametrize("seed", range(3))
def test_blocks_that_go_together_give_the_same_bits_as_one_at_a_time(seed):
    rng, model = np.random.default_rng(seed), load_model()
    blocks = conversation()[: 20 * BLOCK_SAMPLES].reshape(20, -1)
    detectors = ["entropy", *["model"] * 11]
    together, alone = ([model.front_end(detector) for detector in detectors] for _ in range(2))
    for most in (1, 3, 19):
        streams = rng.permutation(np.arange(12).repeat(rng.integers(0, most + 1, 12)))
        work = [(stream, blocks[rng.integers(20)] * np.float32(10 ** rng.uniform(-2, 0))) for stream in streams]
        for (stream, block), found in zip(work, observe([(together[s], block) for s, block in work]), strict=True):
            np.testing.assert_equal(vars(found), vars(alone[stream].push(block)))


def test_the_timbres_cepstra_are_those_of_the_segments_own_speech():
    arrays, samples = load_model().arrays, conversation()[: BLOCKS * BLOCK_SAMPLES]
    spectra = filterbank.power_spectra(np.pad(samples, (filterbank.OVERHANG, 0)))
    features = filterbank.relative_to_peak(filterbank.mel_energies(spectra), filterbank.SILENT_PEAK)[0]
    orders = np.arange(1, CEPSTRA + 1)
    cepstra = dct(features.reshape(-1, 10, filterbank.BANDS).mean(axis=1), norm="ortho")[:-1, orders]
    rows = np.concatenate([each.statistics[:2] for each in heard(arrays, samples)])[1:]
    spoken = rows[:, -1] > 0.249
    assert spoken.sum() > 4
    expected = 0.25 * (0.04 * orders**0.75 * cepstra + arrays["cepstrum_biases"])
    assert np.allclose(rows[spoken, -CEPSTRA - 1 : -1], expected[spoken], atol=2e-3)


def test_another_microphone_changes_the_timbre_and_hardly_the_ivector():
    model, samples = load_model(), voice("slt")[: 12 * RATE]
    halves = [samples[: 6 * RATE], samples[6 * RATE :], lfilter([1], [1, -0.9], samples[6 * RATE :])]
    first, same, dull = (voice_statistics([half], RATE, model) for half in halves)
    calibration = model.tuning.calibration
    assert calibration.timbre_distances(first, dull) > 2 * calibration.timbre_distances(first, same)
    assert calibration.unit_vectors(same) @ calibration.unit_vectors(dull) > 0.85


def test_a_file_of_version_2_has_no_timbre_and_still_streams(tmp_path):
    arrays = {name: array for name, array in load_model().arrays.items() if not name.startswith(("timbre", "ceps"))}
    (path := tmp_path / "model.npz").write_bytes(archive_bytes({"version": 2, "about": {}}, arrays))
    assert load_model(path).tuning.calibration.timbre_columns is None
    assert turns_of(run(conversation()[: 5 * RATE], model=path))


def test_the_peak_follows_its_recursion():
    energies = np.exp(np.random.default_rng(0).normal(0, 3, (50, 1))).repeat(filterbank.BANDS, axis=1).astype("f4")
    peak, expected = 2.0, []
    for row in energies:
        peak = max(np.log(row.mean()), peak - 0.022995)
        expected.append(np.log(row / np.exp(peak) + 1e-6) / 3 + 2)
    features, last = filterbank.relative_to_peak(energies, 2.0)
    assert np.allclose(features, expected, atol=1e-4)
    assert last == pytest.approx(peak, abs=1e-4)


@pytest.mark.parametrize("gain", [1e-4, 3e4])
def test_the_gain_has_no_effect(gain):
    plain, scaled = (heard(load_model().arrays, conversation() * np.float32(g))[-1].statistics for g in (1, gain))
    assert np.allclose(plain, scaled, atol=1e-3)


def test_a_segment_is_rewritten_once_its_look_ahead_has_come():
    model = load_model()
    context, observations = Context(model.tuning.estimation, model.width), heard(model.arrays, conversation())
    for observation in observations:
        context.add(observation, np.zeros((2, 2)))
    assert observations[-2].statistics[-1, -1] == pytest.approx(0.1, abs=0.01)
    assert context.heard(0)[-3, -1] == pytest.approx(0.25, abs=0.01)


def test_the_shipped_model_is_small_and_credits_its_data_and_teachers():
    assert DEFAULT_MODEL.stat().st_size < 25e6
    assert "Multi-CAST" in load_model().about["credit"]
    assert "CAM++" in load_model().about["teachers"]


@pytest.mark.parametrize(("version", "cause"), [(3, "damaged"), (4, "format version 4")])
def test_a_file_that_does_not_fit_the_network_is_refused(version, cause, tmp_path):
    arrays = load_model().arrays | {"projection": np.ones((5, 128))}
    (path := tmp_path / "model.npz").write_bytes(archive_bytes({"version": version, "about": {}}, arrays))
    with pytest.raises(LcmStreamError, match=cause):
        load_model(path)
