"""No input makes a reader fail in any way but a clear error."""

import json
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lcm_stream import LcmStreamError
from lcm_stream.wire.encoding import event_from_map, pack_event, unpack_map
from tests.support.readers import OPEN, READERS, model_header, read_model_header, survives

scalars = st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats() | st.text(max_size=5)
values = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3)
)


@pytest.mark.parametrize("name", READERS)
@given(st.lists(st.tuples(st.integers(0, 10**6), st.integers(0, 3), st.binary(max_size=3)), max_size=4))
def test_damage_is_refused_or_harmless(name, edits):
    reader, data = READERS[name]
    reader(data)
    for position, length, patch in edits:
        position %= len(data)
        data = data[:position] + patch + data[position + length :]
    assert survives(name, data)


@settings(max_examples=300)
@given(st.sampled_from([*OPEN, "encoding", "id", "latency", "speakers", "method", "final_latency"]), values)
def test_any_value_in_any_field_of_a_request(field, value):
    assert survives("request", msgpack.packb(OPEN | {field: value}))
    assert survives("request", msgpack.packb(OPEN | {"settings": {field: value}}))


@given(st.sampled_from(["features", "shapes", "about", "bands", "order", "deltas", "energy", "means"]), values)
def test_any_value_in_a_models_header(field, value):
    header = json.loads(model_header())
    next(part for part in (header, header["features"], header["shapes"]) if field in part)[field] = value
    assert survives("model header", json.dumps(header).encode())


def test_a_later_format_asks_for_an_upgrade():
    with pytest.raises(LcmStreamError, match="version 2; upgrade"):
        read_model_header(json.dumps(json.loads(model_header()) | {"version": 2}).encode())


def test_events_survive_the_wire_and_later_additions(talk_events):
    assert [event_from_map(unpack_map(pack_event(event)) | {"new": 1}) for event in talk_events] == talk_events
    assert event_from_map({"v": 1, "type": "invented later"}) is None


@pytest.mark.skipif(not find_spec("atheris"), reason="atheris has no build for this platform")
def test_a_short_fuzz_run(tmp_path):
    options = ["-runs=30000", "-max_total_time=20", "-seed=1", f"-artifact_prefix={tmp_path}/"]
    command = [sys.executable, "-m", "tests.fuzz", tmp_path / "corpus", *options]
    result = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, errors="replace")
    assert result.returncode == 0, result.stdout + result.stderr[-3000:]
    assert len(list((tmp_path / "corpus").iterdir())) > 3 * len(READERS)
