"""Samples that come as bytes."""

import io

import numpy as np
import pytest
import soundfile

from lcm_stream.audio.samples import PcmFormat


@pytest.mark.parametrize(("encoding", "subtype"), [("mulaw", "ULAW"), ("alaw", "ALAW")])
def test_every_telephone_code_has_the_value_that_libsndfile_gives_it(encoding, subtype):
    codes = bytes(range(256))
    layout = {"samplerate": 8000, "channels": 2, "format": "RAW", "subtype": subtype}
    expected, _ = soundfile.read(io.BytesIO(codes), dtype="float32", **layout)
    assert np.array_equal(PcmFormat(8000, 2, encoding).decode(codes), expected)
