"""Samples that come as bytes."""

import array
import io

import numpy as np
import pytest
import soundfile

from lcm_stream import Diarizer, LcmStreamError
from lcm_stream.audio.samples import PcmFormat, as_frames
from tests.support.audio import RATE, conversation


@pytest.mark.parametrize(("encoding", "subtype"), [("mulaw", "ULAW"), ("alaw", "ALAW")])
def test_every_telephone_code_has_the_value_that_libsndfile_gives_it(encoding, subtype):
    codes = bytes(range(256))
    layout = {"samplerate": 8000, "channels": 2, "format": "RAW", "subtype": subtype}
    expected, _ = soundfile.read(io.BytesIO(codes), dtype="float32", **layout)
    assert np.array_equal(PcmFormat(8000, 2, encoding).decode(codes), expected)


@pytest.mark.parametrize("holder", [bytes, bytearray, memoryview])
def test_bytes_are_taken_with_an_encoding_and_refused_without(holder):
    stereo = (np.column_stack([conversation(), conversation() / 2])[: 3 * RATE] * 30_000).astype("<i2")
    data = holder(stereo.tobytes())
    assert Diarizer().push(data, encoding="s16", channels=2) == Diarizer().push(stereo) != []
    with pytest.raises(LcmStreamError, match="give their encoding"):
        Diarizer().push(data)
    with pytest.raises(LcmStreamError, match="whole number of frames"):
        Diarizer().push(data[:6], encoding="s16", channels=2)


@pytest.mark.parametrize("typed", [memoryview(array.array("h", [16384])), array.array("B", [192]), np.uint8([192])])
def test_a_buffer_that_states_its_type_needs_no_encoding(typed):
    assert as_frames(typed).tolist() == [[0.5]]
    with pytest.raises(LcmStreamError, match="only for bytes"):
        as_frames(typed, "s16")
