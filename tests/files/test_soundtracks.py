"""Surround sound, and tracks that are the mix of others."""

import json
import subprocess

import numpy as np
import pytest
import soundfile

import lcm_stream
from lcm_stream import LcmStreamWarning
from lcm_stream.files.audio.reading import open_audio
from lcm_stream.files.labels.readers import read_labels
from tests.support.audio import RATE, der, speakers_in, voice
from tests.support.processes import cli
from tests.support.words import WHISPER

pytestmark = pytest.mark.filterwarnings("error::lcm_stream.LcmStreamWarning")

SECONDS = 12
TIME = np.arange(SECONDS * RATE) / RATE
SILENCE, BASS, MUSIC = 0 * TIME, 0.2 * np.sin(2 * np.pi * 50 * TIME), 0.2 * np.sin(2 * np.pi * 440 * TIME)


def speaking(name, start, end):
    hiss = np.random.default_rng(start).normal(0, 2e-4, len(TIME))
    return np.resize(voice(name), len(TIME)) * ((start <= TIME) & (end > TIME)) + hiss


def read(path, **options):
    with open_audio(path, **options) as source:
        samples = np.concatenate(list(source.chunks))
    assert samples.shape[1] == source.channels
    return samples


def with_layout(path, channels, layout, codec):
    soundfile.write(plain := path.with_name("plain.wav"), np.column_stack(channels), RATE)
    command = ["ffmpeg", "-v", "error", "-channel_layout", layout, "-i", plain, "-c:a", codec, path]
    subprocess.run(command, check=True)
    return path


def with_tracks(path, tracks, codec="aac"):
    command = ["ffmpeg", "-v", "error"]
    for number, samples in enumerate(tracks):
        soundfile.write(own := path.with_name(f"{number}.wav"), samples, RATE)
        command += ["-i", own]
    maps = [word for number in range(len(tracks)) for word in ("-map", str(number))]
    subprocess.run([*command, *maps, "-c:a", codec, path], check=True)
    return path


def loudness(samples, start=0, end=SECONDS):
    return samples[len(samples) * start // SECONDS : len(samples) * end // SECONDS].std(axis=0)


@pytest.mark.parametrize(
    ("name", "layout", "codec", "effects"),
    [
        ("a.mkv", "5.1", "ac3", BASS),
        ("a.m4a", "5.1", "aac", SILENCE),
        ("a.opus", "5.1", "libopus", BASS),
        ("a.flac", "7.1", "flac", BASS),
        ("a.wav", "5.1", "pcm_s24le", SILENCE),
    ],
)
def test_of_surround_sound_the_centre_is_used(name, layout, codec, effects, tmp_path):
    channels = [MUSIC, MUSIC, speaking("slt", 0, 6), effects, *[MUSIC] * (2 if layout == "5.1" else 4)]
    path = with_layout(tmp_path / name, channels, layout, codec)
    with pytest.warns(LcmStreamWarning, match="its centre channel is used"):
        centre = read(path)
    assert np.array_equal(centre, read(path, channel=3))
    assert loudness(centre, 0, 6) > 0.03 > 0.001 > loudness(centre, 7)
    assert read(path, all_channels=True).shape[1] == len(channels)


def test_six_microphones_are_all_kept_though_their_file_says_5_1(tmp_path):
    people = [speaking("slt", 0, 6), speaking("rms", 6, 12), *(speaking("awb", n, 0) for n in range(1, 5))]
    assert read(with_layout(tmp_path / "a.flac", people, "5.1", "flac")).shape[1] == 6


def test_stereo_that_is_sent_as_5_1_is_heard(tmp_path):
    talk = speaking("slt", 0, 12)
    with pytest.warns(LcmStreamWarning, match="surround"):
        samples = read(with_layout(tmp_path / "a.flac", [talk, talk, *[SILENCE] * 4], "5.1", "flac"))
    assert samples[:, 0] == pytest.approx(talk, abs=1e-4)


def test_a_layout_that_the_user_gives_takes_every_channel(tmp_path):
    channels = [speaking("slt", 0, 6), speaking("rms", 6, 12), speaking("awb", 1, 0), *[SILENCE] * 3]
    path = with_layout(tmp_path / "a.flac", channels, "5.1", "flac")
    cli("diarize", path, "--layout", "separate", "--out", tmp_path / "a.json")
    assert {turn.channel for turn in read_labels(tmp_path / "a.json").turns} == {1, 2}
    said = json.loads(cli("transcribe", path, *WHISPER, "--layout", "separate", "--format", "json").stdout)
    assert {segment["channel"] for segment in said["segments"]} == {1, 2}


@pytest.mark.parametrize("order", ["mab", "abm", "mmab"])
def test_a_track_that_is_the_mix_of_the_others_is_no_party(order, tmp_path):
    tracks = {"a": speaking("slt", 0, 6), "b": speaking("rms", 6, 12)}
    tracks["m"] = 0.7 * tracks["a"] + tracks["b"]
    control = lcm_stream.diarize(with_tracks(tmp_path / "control.mkv", [tracks["a"], tracks["b"]]))
    turns = lcm_stream.diarize(with_tracks(tmp_path / "mixed.mkv", [tracks[name] for name in order]))
    assert {turn.channel for turn in turns} == {order.index("a") + 1, order.index("b") + 1}
    assert (len(speakers_in(turns)), der(turns, control) < 3) == (2, True)


def test_someone_who_is_only_in_the_mix_is_still_heard(tmp_path, monkeypatch):
    monkeypatch.setattr("lcm_stream.files.audio.mix_tracks._JUDGED_SECONDS", 7)
    first, second, guest = speaking("slt", 0, 4), speaking("rms", 4, 8), speaking("awb", 9, 12)
    samples = read(with_tracks(tmp_path / "a.mkv", [first + second + guest, first, second]))
    assert loudness(samples, 0, 8)[0] < 0.001
    assert loudness(samples, 9)[0] == pytest.approx(loudness(guest, 9), rel=0.1)


def test_microphones_in_a_row_are_all_kept(tmp_path):
    talk = speaking("slt", 0, 12)
    tracks = [np.roll(talk, delay) for delay in (0, 1, 2)]
    samples = read(with_tracks(tmp_path / "a.mkv", tracks, "flac"))
    assert samples == pytest.approx(np.column_stack(tracks), abs=1e-4)
