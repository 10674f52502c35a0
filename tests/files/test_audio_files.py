"""A file as users really save it gives the clean file's result."""

import av
import numpy as np
import pytest
import soundfile
import soxr

from lcm_stream import LcmStreamError, LcmStreamWarning, Settings, diarize
from lcm_stream.files.audio.reading import open_audio, read_mono
from tests.support.audio import RATE, conversation, der, run, turns_of
from tests.support.processes import cli

pytestmark = pytest.mark.filterwarnings("error::lcm_stream.LcmStreamWarning")


def save(path, rate=RATE, subtype=None, **options):
    soundfile.write(path, soxr.resample(conversation(), RATE, rate), rate, subtype, **options)
    return path


def encode(path, codec, video=False):
    samples = soxr.resample(conversation(), RATE, 48_000)
    with av.open(str(path), "w") as container:
        if video:
            pictures = container.add_stream("mpeg4", 1, width=16, height=16)
        if codec:
            stream = container.add_stream(codec, 48_000, layout="stereo", bit_rate=128_000)
            frame = av.AudioFrame.from_ndarray(np.stack([samples, samples]), "fltp", "stereo")
            frame.sample_rate, frame.pts = 48_000, 0
            container.mux([*stream.encode(frame), *stream.encode()])
        if video:
            container.mux([*pictures.encode(av.VideoFrame(16, 16, "yuv420p")), *pictures.encode()])
    return path


def turns_in(path, **options):
    with open_audio(path, **options) as source:
        return turns_of(run(np.concatenate(list(source.chunks)), source.sample_rate))


@pytest.mark.parametrize(
    ("name", "rate", "subtype"),
    [
        *(("a.wav", RATE, subtype) for subtype in ("PCM_16", "PCM_24", "PCM_32", "DOUBLE", "ULAW")),
        *(("a.wav", rate, "PCM_16") for rate in (22_050, 44_100, 96_000)),
        *((name, 48_000, None) for name in ("a.flac", "a.mp3", "a.ogg", "a.aiff", "a.rf64", "a.wavex")),
    ],
)
def test_formats_depths_and_rates(name, rate, subtype, tmp_path, talk_events):
    assert der(turns_in(save(tmp_path / name, rate, subtype)), turns_of(talk_events)) < 3


@pytest.mark.parametrize(("rate", "subtype"), [(8000, "PCM_16"), (RATE, "PCM_U8")])
def test_coarse_audio_is_still_labelled(rate, subtype, tmp_path):
    """In the telephone band two of the three voices are too alike for the count to be found."""
    assert der(diarize(read_mono(save(tmp_path / "a.wav", rate, subtype)), RATE, Settings(speakers=3))) < 15


@pytest.mark.parametrize(
    ("name", "codec"), [("a.m4a", "aac"), ("a.mp4", "aac"), ("a.webm", "libopus"), ("a.opus", "libopus")]
)
def test_what_phones_and_meeting_programs_save(name, codec, tmp_path, talk_events):
    path = encode(tmp_path / name, codec, video=name == "a.mp4").rename(tmp_path / "named wrongly.wav")
    assert der(turns_in(path), turns_of(talk_events)) < 3


@pytest.mark.parametrize("stated", [0, 32_000])
def test_a_killed_recorders_header(stated, tmp_path):
    whole = save(tmp_path / "whole.wav")
    (tmp_path / "killed.wav").write_bytes(
        b"RIFF\0\0\0\0" + whole.read_bytes()[8:40] + stated.to_bytes(4, "little") + whole.read_bytes()[44:]
    )
    with pytest.warns(LcmStreamWarning, match="recorder"):
        assert np.array_equal(read_mono(tmp_path / "killed.wav"), read_mono(whole))


def test_tags_after_the_audio_are_not_audio(tmp_path):
    whole = save(tmp_path / "whole.wav")
    (tmp_path / "tagged.wav").write_bytes(whole.read_bytes() + b"LIST\x10\0\0\0INFOISFT\4\0\0\0abc\0")
    assert np.array_equal(read_mono(tmp_path / "tagged.wav"), read_mono(whole))


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.mp3", "a.ogg", "a.opus", "a.webm"])
def test_a_file_cut_short_gives_what_is_there(name, tmp_path):
    path = encode(tmp_path / name, "libopus") if name in ("a.opus", "a.webm") else save(tmp_path / name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 + 1])
    with pytest.warns(LcmStreamWarning, match="cut short"):
        assert 14 < len(read_mono(path)) / RATE < 22


def test_one_channel_can_be_chosen(tmp_path, talk_events):
    soundfile.write(tmp_path / "a.wav", np.column_stack([conversation()[::-1], conversation()]), RATE, "FLOAT")
    assert turns_in(tmp_path / "a.wav", channel=2) == turns_of(talk_events)
    with pytest.raises(LcmStreamError, match="no channel 3"):
        turns_in(tmp_path / "a.wav", channel=3)


@pytest.mark.parametrize("kind", ["wav", "endless wav", "raw", "flac"])
def test_standard_input(kind, tmp_path):
    path = save(tmp_path / ("a.flac" if kind == "flac" else "a.wav"))
    data = path.read_bytes()
    piped = {"endless wav": data[:40] + b"\xff" * 4 + data[44:], "raw": data[44:]}.get(kind, data)
    result = cli("replay", "-", *(["--raw", "16000:1:s16"] if kind == "raw" else []), input=piped)
    assert (result.stdout.decode(), result.stderr) == (cli("replay", path).stdout, b"")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "No such file"),
        (lambda path: path.touch(), "is empty"),
        (lambda path: path.mkdir(), "directory"),
        (lambda path: path.write_text("Minutes of the meeting\n" * 99), "not audio"),
        (lambda path: path.write_bytes(b"RIFF\0\0\0\0WAVEfmt "), "not audio"),
        (
            lambda path: path.write_text(f"ffconcat version 1.0\nfile {save(path.with_name('b.wav')).name}\n"),
            "not audio",
        ),
        (lambda path: encode(path, None, video=True), "no audio track"),
        (lambda path: path.write_bytes(encode(path, "aac").read_bytes()[:50_000]), "cut off"),
        (lambda path: soundfile.write(path, np.zeros(9), 100, format="WAV"), "sample rate"),
        (lambda path: soundfile.write(path, np.zeros((9, 40)), RATE, format="WAV"), "1 to 32 channels"),
    ],
)
def test_bad_files_are_refused_with_their_cause(make, cause, tmp_path):
    make(tmp_path / "a.mp4")
    with pytest.raises(LcmStreamError, match=cause) as refusal:
        read_mono(tmp_path / "a.mp4")
    assert "a.mp4" in str(refusal.value)
