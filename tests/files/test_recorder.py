"""The recording of `live --record`."""

import resource
import wave

import numpy as np
import pytest
import soundfile

from lcm_stream import LcmStreamError, LcmStreamWarning
from lcm_stream.files.results.recorder import Recorder
from tests.support.processes import refused

NOISE = np.random.default_rng(0).integers(-(2**15), 2**15, (8000, 2)).astype(np.float32) / 2**15


def test_the_file_is_whole_after_every_write_and_lost_audio_is_silence(tmp_path):
    with Recorder(path := tmp_path / "new" / "a.wav", 8000, 2) as recorder:
        recorder.write(NOISE)
        with wave.open(str(path)) as strict:
            assert strict.getparams()[:4] == (2, 2, 8000, 8000)
        recorder.skip(100)
        recorder.write(np.array([[3.0, -3.0]], np.float32))
        expected = np.concatenate([NOISE, np.zeros((100, 2)), [[1 - 2**-15, -1]]])
        assert np.array_equal(soundfile.read(path)[0], expected)


def test_a_recording_past_4_gb_becomes_rf64(tmp_path):
    with Recorder(path := tmp_path / "a.wav", 48000, 2) as recorder:
        recorder.skip(2**30)
        recorder.write(NOISE)
    assert soundfile.info(path).format == "RF64"
    assert np.array_equal(soundfile.read(path, start=2**30)[0], NOISE)
    path.unlink()


def test_what_a_full_disk_costs_is_silence_and_is_reported(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    path = tmp_path / "a.wav"
    with pytest.warns(LcmStreamWarning, match=r"a\.wav lacks 1\.0 s"), Recorder(path, 8000, 2) as recorder:
        recorder.write(NOISE)
        with pytest.warns(LcmStreamWarning, match="the labels go on"):
            resource.setrlimit(resource.RLIMIT_FSIZE, (40_001, limits[1]))
            try:
                recorder.write(NOISE)
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        recorder.write(NOISE)
    assert np.array_equal(soundfile.read(path)[0], np.concatenate([NOISE, 0 * NOISE, NOISE]))
    with pytest.raises(LcmStreamError, match=r"lacks 1\.0 s"):
        recorder.raise_if_incomplete()


def test_even_an_earlier_recording_is_replaced_only_with_force(tmp_path):
    with Recorder(path := tmp_path / "a.wav", 8000, 2) as recorder:
        recorder.write(NOISE)
    assert "--force" in refused("live", "--record", path)
    assert soundfile.info(path).frames == 8000
    with Recorder(path, 8000, 1, force=True):
        assert soundfile.info(path).frames == 0
    with pytest.raises(LcmStreamError, match=r"must end in \.wav"):
        Recorder(tmp_path / "a.mp3", 8000, 1)
