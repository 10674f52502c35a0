"""Files with several audio tracks, and labels that have channels."""

import subprocess

import numpy as np
import pytest
import soundfile

from lcm_stream import LcmStreamError, LcmStreamWarning, Turn
from lcm_stream.files.audio.reading import open_audio
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.labels.readers import read_labels
from lcm_stream.files.labels.writers import FORMATS
from lcm_stream.files.results.recognising import looks_like_labels

pytestmark = pytest.mark.filterwarnings("error::lcm_stream.LcmStreamWarning")


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    """An 8 kHz track of 2 s, and a stereo one at 16 kHz that runs from 1 to 4 s. Each has a level of its own."""
    folder = tmp_path_factory.mktemp("tracks")
    soundfile.write(folder / "a.wav", np.full(2 * 8000, 0.5), 8000)
    soundfile.write(folder / "b.wav", np.full((3 * 16_000, 2), [0.1, 0.3]), 16_000)
    inputs = "-f lavfi -i color=s=32x32:r=5:d=4 -i a.wav -itsoffset 1 -i b.wav"
    command = f"ffmpeg -v error {inputs} -map 0 -map 1 -map 2 -c:v mpeg4 -c:a flac video.mkv"
    subprocess.run(command.split(), cwd=folder, check=True)
    return folder / "video.mkv"


def levels(path, *arguments, **options):
    """The rate, and the samples in the middle of each second."""
    with open_audio(path, *arguments, **options) as source:
        samples, rate = np.concatenate(list(source.chunks)), source.sample_rate
    assert samples.shape[1] == source.channels
    return rate, samples[rate // 2 :: rate].astype(float).round(2).tolist()


def test_each_track_is_a_channel_at_the_highest_rate_and_in_its_own_time(video):
    assert levels(video) == (16_000, [[0.5, 0], [0.5, 0.2], [0, 0.2], [0, 0.2]])


def test_a_track_comes_with_its_own_channels_and_rate(video):
    assert levels(video, track=1) == (8000, [[0.5], [0.5]])
    assert levels(video, track=2)[1][1] == [0.1, 0.3]
    assert levels(video, 2, track=2)[1][1] == [0.3]
    with pytest.warns(LcmStreamWarning, match="2 audio tracks; the first is used"):
        assert levels(video, 1) == levels(video, track=1)


@pytest.mark.parametrize(("name", "there"), [("video.mkv", "tracks are 1 to 2"), ("a.wav", "only one")])
def test_a_track_that_is_not_there_is_refused(video, name, there):
    with pytest.raises(LcmStreamError, match=f"no audio track 3; .*{there}"):
        levels(video.with_name(name), track=3)


def test_a_track_in_an_unknown_codec_is_silence_with_a_warning(video, tmp_path):
    before, _, after = video.read_bytes().rpartition(b"A_FLAC")
    (path := tmp_path / "odd.mkv").write_bytes(before + b"A_WHAT" + after)
    with pytest.warns(LcmStreamWarning, match="track 2 .* cannot be decoded"):
        assert levels(path)[1] == [[0.5, 0], [0.5, 0]]


def test_a_file_that_is_cut_short_gets_one_warning(video, tmp_path):
    (path := tmp_path / "cut.mkv").write_bytes(video.read_bytes()[:-900])
    with pytest.warns(LcmStreamWarning, match="cut short") as caught:
        levels(path)
    assert len(caught) == 1


@pytest.mark.parametrize("kind", ["json", "csv"])
def test_channels_are_read_back_and_the_file_is_known_for_ours(kind, tmp_path):
    turns = [Turn(0.0, 1.0, "S1", 0.9), Turn(1.0, 3.0, "S1", 0.9, "Ann", 1), Turn(2.0, 4.0, "S2", 0.8, None, 2)]
    content = FORMATS[kind].render(Labels("call", turns)).encode()
    (path := tmp_path / f"call.{kind}").write_bytes(content)
    assert read_labels(path).turns == turns
    assert looks_like_labels(content, path.suffix, ["Ann"])
    assert "channel" not in FORMATS[kind].render(Labels("call", turns[:1]))
