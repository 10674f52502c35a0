"""The scorers against pyannote.metrics and plain counting."""

import json
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyannote.core import Segment, Timeline
from pyannote.metrics.diarization import DiarizationErrorRate

from lcm_stream import Turn, to_annotation
from lcm_stream.scoring.der import diarization_errors
from lcm_stream.scoring.detection import detection_errors
from tests.support.audio import REFERENCE_FILE
from tests.support.processes import cli, refused

spans = st.tuples(st.integers(0, 200), st.integers(1, 60)).map(lambda pair: (pair[0] / 8, sum(pair) / 8))
labellings = st.lists(st.builds(lambda span, who: Turn(*span, who), spans, st.sampled_from("abcd")), max_size=12)


@given(labellings, labellings, st.none() | st.lists(spans, min_size=1, max_size=3), st.sampled_from([0, 0.25]))
def test_der_agrees_with_pyannote(reference, output, uem, collar):
    scored = Timeline([Segment(*span) for span in uem or [(0, 99)]]).support()
    metric = DiarizationErrorRate(collar=2 * collar)
    theirs = metric(
        to_annotation(reference).support(1e-3), to_annotation(output).support(1e-3), uem=scored, detailed=True
    )
    ours = diarization_errors(reference, output, uem, collar)
    expected = [theirs[key] for key in ("total", "missed detection", "false alarm", "confusion")]
    assert [ours.speech, ours.miss, ours.false_alarm, ours.confusion] == pytest.approx(expected)


def test_the_command_finds_a_uem_beside_the_reference(tmp_path):
    for folder in ("truth", "guess"):
        (tmp_path / folder).mkdir()
    shutil.copy(REFERENCE_FILE, tmp_path / "truth" / "team call.rttm")
    (tmp_path / "guess" / "team call.rttm").write_text(REFERENCE_FILE.read_text().replace("awb", "rms"))

    def confusion():
        return json.loads(cli("score", tmp_path / "truth", tmp_path / "guess", "--json").stdout)["confusion"]

    assert 25 < confusion() < 35
    (tmp_path / "truth" / "team call.uem").write_text("team_call 1 0 15\n")
    assert confusion() == 0
    assert cli("score", REFERENCE_FILE, REFERENCE_FILE).stdout.split()[-5:] == ["all", *["0.00"] * 4]
    assert "No such file" in refused("score", REFERENCE_FILE, tmp_path / "none.rttm")


def test_eer_and_min_dcf_by_counting():
    rng = np.random.default_rng(0)
    targets, others = rng.normal(2, 1, 300), rng.normal(0, 1, 900)
    rates = np.array([((targets < cut).mean(), (others >= cut).mean()) for cut in [*targets, *others, np.inf]])
    found = detection_errors([*targets, *others], [True] * 300 + [False] * 900)
    assert found["eer"] == pytest.approx(100 * rates.max(axis=1).min(), abs=0.4)
    assert found["min_dcf"] == pytest.approx((rates @ [10 * 0.01, 0.99]).min() / 0.1)
