"""Containers, codecs and ways of writing them, against what the ffmpeg command makes of each."""

import os
import signal
import subprocess
import threading
import warnings

import av
import numpy as np
import pytest
import soundfile
import soxr

from lcm_stream import LcmStreamError, LcmStreamWarning
from lcm_stream.files.audio.duration import stated_duration
from lcm_stream.files.audio.folders import search_folder
from lcm_stream.files.audio.frame_joining import FrameJoiner
from lcm_stream.files.audio.reading import open_audio, read_mono
from lcm_stream.files.audio.source import Faults
from tests.support.audio import RATE

pytestmark = pytest.mark.filterwarnings("error::lcm_stream.LcmStreamWarning")

SECONDS = 6
VIDEO = f"-f lavfi -i color=s=32x32:r=5:d={SECONDS + 3}"
# FFmpeg's name for a container, the options for a codec in it, and whether it can be written to a pipe.
KINDS = [
    *(("wav", f"-c:a {codec}", True) for codec in ("pcm_s24le", "pcm_mulaw", "pcm_alaw", "adpcm_ima_wav", "adpcm_ms")),
    ("wav", "-c:a libgsm_ms -ar 8000", True),
    ("wav", "-c:a libmp3lame", True),
    ("wav", "-c:a pcm_s16le -rf64 always", True),
    ("w64", "-c:a pcm_s16le", True),
    ("aiff", "-c:a pcm_s16be", True),
    ("aiff", "-c:a adpcm_ima_qt", True),
    ("au", "-c:a pcm_mulaw", True),
    ("caf", "-c:a pcm_s16le", True),
    ("caf", "-c:a alac", False),
    ("flac", "-ar 44100 -ac 2", True),
    ("mp3", "-q:a 2 -ar 44100", True),
    ("mp3", "-q:a 2 -ar 44100 -write_xing 0", True),
    ("adts", "-c:a aac", True),
    ("ac3", "-ar 48000", True),
    ("wv", "-c:a wavpack", False),
    *(("ogg", f"-c:a {codec}", True) for codec in ("libvorbis", "libopus", "flac", "libspeex")),
    ("ipod", "-c:a aac", False),
    ("ipod", "-c:a alac", False),
    ("mp4", "-c:a aac -movflags empty_moov -frag_duration 500000", True),
    ("mp4", f"{VIDEO} -c:v mpeg4 -c:a aac", False),
    ("webm", "-c:a libopus", True),
    ("webm", f"{VIDEO} -c:v libvpx -c:a libopus", True),
    ("matroska", "-c:a libvorbis", True),
    ("avi", "-c:a aac", True),
    ("avi", f"{VIDEO} -c:a libmp3lame -ar 44100", True),
    ("mpegts", f"{VIDEO} -c:a aac", True),
    ("mpeg", "-c:a mp2 -ar 44100", True),
    ("flv", f"{VIDEO} -c:a aac", True),
    ("asf", "-c:a wmav2", True),
]


def ffmpeg(*arguments, **options):
    words = [word for argument in arguments for word in (argument.split() if isinstance(argument, str) else [argument])]
    return subprocess.run(["ffmpeg", "-v", "error", "-y", *words], check=True, capture_output=True, **options).stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A rising tone, so that its pitch says which moment it is."""
    time = np.arange(SECONDS * RATE) / RATE
    tone = 0.4 * np.sin(2 * np.pi * (300 * time + 200 * time**2)) + np.random.default_rng(0).normal(0, 0.01, len(time))
    soundfile.write(path := tmp_path_factory.mktemp("source") / "tone.wav", tone, RATE)
    return path


def moment_at(samples, seconds):
    """Which moment of the source is heard at this time."""
    piece = samples[int((seconds - 0.05) * RATE) : int((seconds + 0.05) * RATE)]
    return (np.abs(np.fft.rfft(piece * np.hanning(len(piece)), RATE)).argmax() - 300) / 400


def read(path, **options):
    with open_audio(path, channel=1, **options) as audio:
        return soxr.resample(np.concatenate(list(audio.chunks))[:, 0], audio.sample_rate, RATE)


def read_piped(path):
    with subprocess.Popen(["cat", path], stdout=subprocess.PIPE) as cat:
        return read(f"/dev/fd/{cat.stdout.fileno()}")


def written(path, source, container, options):
    ffmpeg("-i", source, options, "-f", container, path)
    return path


@pytest.mark.parametrize(("container", "options", "can_be_piped"), KINDS)
def test_a_healthy_file_is_read_whole_with_no_warning(container, options, can_be_piped, source, tmp_path):
    saved, piped = written(tmp_path / "saved", source, container, options), tmp_path / "piped"
    expected = len(ffmpeg("-i", saved, f"-ac 1 -ar {RATE} -f u8 -")) / RATE
    readings = [read(saved)]
    if can_be_piped:
        piped.write_bytes(ffmpeg("-i", source, options, "-f", container, "-"))
        readings += [read(piped), read_piped(piped), read_piped(saved)]
    for samples in readings:
        # Without its header's last word, a file keeps the encoder's padding.
        assert len(samples) / RATE == pytest.approx(expected, abs=0.13)
        assert [moment_at(samples, time) for time in (0.5, 5.8)] == pytest.approx([0.5, 5.8], abs=0.13)


@pytest.mark.parametrize("container", ["WAV", "W64", "AIFF", "AU", "CAF", "NIST"])
def test_every_codec_that_libsndfile_writes(container, source, tmp_path):
    tone = soxr.resample(soundfile.read(source)[0], RATE, 8000)[:24_000]
    for codec in set(soundfile.available_subtypes(container)) - {"MPEG_LAYER_III", "DWVW_12", "DWVW_16", "DWVW_24"}:
        soundfile.write(tmp_path / codec, tone, 8000, codec, format=container)
        samples = read(tmp_path / codec)
        assert 3 <= len(samples) / RATE < 3.05, codec
        assert moment_at(samples, 2.9) == pytest.approx(2.9, abs=0.02), codec


@pytest.mark.parametrize("channels", [6, 8, 16])
def test_many_channels_keep_their_order(channels, tmp_path):
    levels = np.tile(np.arange(channels) / 32, (RATE, 1))
    soundfile.write(tmp_path / "a.aiff", levels, RATE)
    ffmpeg("-i", tmp_path / "a.aiff", "-c:a pcm_s16le_planar", tmp_path / "a.nut")
    for name in ("a.aiff", "a.nut"):
        with open_audio(tmp_path / name) as audio:
            assert np.array_equal(np.concatenate(list(audio.chunks)), levels)


@pytest.mark.parametrize(
    ("container", "first", "second"),
    [
        ("ogg", "-c:a libvorbis -q:a 0", "-c:a libvorbis -q:a 9"),
        ("ogg", "-c:a libopus", "-c:a libopus -ac 2"),
        ("ogg", "-c:a libvorbis -ar 44100 -ac 2", "-c:a libopus"),
        ("wav", "", ""),
        ("wav", "-c:a pcm_s24le -write_bext 1", "-c:a pcm_s24le -rf64 always"),
        ("wav", "-c:a adpcm_ms", "-c:a pcm_f32le -ar 44100"),
        ("w64", "", ""),
        ("aiff", "-write_id3v2 1 -metadata title=One", "-ar 44100 -ac 2"),
        ("caf", "", ""),
        ("flac", "", ""),
        ("webm", "", ""),
        ("mp3", "-ar 44100", "-ar 44100"),
        ("adts", "-c:a aac -ar 44100", "-c:a aac -ar 48000 -ac 2"),
        ("mpegts", "-c:a aac -ar 48000", "-c:a aac -ar 48000 -output_ts_offset 1000"),
        ("mpegts", "-c:a aac -ar 48000 -output_ts_offset 1000", "-c:a aac -ar 48000"),
    ],
)
def test_files_joined_end_to_end_are_read_as_one(container, first, second, source, tmp_path):
    halves = [written(tmp_path / "a", source, container, f"-t 3 {first}")]
    halves += [written(tmp_path / "b", source, container, f"-ss 3 {second}")]
    (tmp_path / "joined").write_bytes(b"".join(half.read_bytes() for half in halves))
    for samples in (read(tmp_path / "joined"), read_piped(tmp_path / "joined")):
        assert len(samples) / RATE == pytest.approx(SECONDS, abs=0.15)
        assert [moment_at(samples, time) for time in (1, 3.5, 5.8)] == pytest.approx([1, 3.5, 5.8], abs=0.15)


@pytest.mark.parametrize("options", ["", "-movflags faststart", "-movflags empty_moov -frag_duration 500000"])
def test_mp4_files_joined_end_to_end_are_read_as_one(options, source, tmp_path):
    halves = [written(tmp_path / part[1], source, "ipod", f"{part} {options}") for part in ("-t 3", "-ss 3 -ar 44100")]
    (tmp_path / "joined").write_bytes(b"".join(half.read_bytes() for half in halves))
    samples = read(tmp_path / "joined")
    assert [moment_at(samples, time) for time in (1, 3.5, 5.8)] == pytest.approx([1, 3.5, 5.8], abs=0.15)


def test_joined_wav_files_of_two_formats_say_what_is_left_out(source, tmp_path):
    other = written(tmp_path / "other", source, "wav", "-ar 8000")
    (tmp_path / "joined").write_bytes(source.read_bytes() + other.read_bytes())
    with pytest.warns(LcmStreamWarning, match=r"format changes at 6\.0 s; the rest is left out"):
        assert len(read(tmp_path / "joined")) == SECONDS * RATE


@pytest.mark.parametrize("container", ["ogg", "flac", "matroska", "ipod"])
def test_tags_that_are_not_utf_8_do_no_harm(container, source, tmp_path):
    title = os.fsdecode("R\xe9union".encode("latin-1"))
    path = written(tmp_path / "tagged", source, container, f"-metadata title={title} -metadata:s:a title={title}")
    assert b"R\xe9union" in path.read_bytes()
    assert moment_at(read(path), 5.8) == pytest.approx(5.8, abs=0.13)
    assert stated_duration(path) == pytest.approx(SECONDS, abs=0.13)


@pytest.mark.parametrize(
    ("container", "options"),
    [("ogg", "-c:a libopus -page_duration 20000"), ("webm", "-c:a libopus"), ("mp4", "-c:a aac"), ("mpegts", "")],
)
def test_a_hole_is_silence_unless_samples_are_counted(container, options, source, tmp_path):
    lose = "-af aresample=48000,asetnsamples=960,aselect='not(between(t,2,3.5))'"
    path = written(tmp_path / "holed", source, container, f"{lose} {options}")
    played, counted = read(path), read(path, fill_holes=False)
    assert not played[int(2.2 * RATE) : int(3.4 * RATE)].any()
    assert [moment_at(played, time) for time in (1, 4, 5.8)] == pytest.approx([1, 4, 5.8], abs=0.05)
    assert len(counted) == pytest.approx(len(ffmpeg("-i", path, f"-ar {RATE} -f u8 -")), abs=0.03 * RATE)
    assert moment_at(counted, 2.5) == pytest.approx(4, abs=0.06)


def test_audio_that_starts_late_does_so_unless_samples_are_counted(source, tmp_path):
    ffmpeg(VIDEO, "-itsoffset 2 -i", source, "-c:v mpeg4 -c:a flac", path := tmp_path / "late.mkv")
    assert moment_at(read(path), 3) == pytest.approx(1, abs=0.02)
    assert moment_at(read(path, fill_holes=False), 3) == pytest.approx(3, abs=0.02)


@pytest.mark.parametrize("filling", ["zeros", "noise"])
@pytest.mark.parametrize(
    ("container", "options"),
    [
        ("flac", ""),
        ("ogg", "-c:a libopus"),
        ("ogg", "-c:a libvorbis"),
        ("mp3", "-ar 44100"),
        ("adts", "-c:a aac -ar 44100"),
        ("ipod", "-c:a aac -ar 44100"),
        ("webm", "-c:a libopus -cluster_time_limit 1000"),
        ("mpegts", "-c:a aac -ar 44100"),
    ],
)
def test_reading_goes_on_after_damage_and_keeps_time(container, options, filling, source, tmp_path):
    whole = written(tmp_path / "whole", source, container, options).read_bytes()
    for seed, start in enumerate((len(whole) // 4, len(whole) // 2)):
        junk = bytes(2000) if filling == "zeros" else np.random.default_rng(seed).bytes(2000)
        (tmp_path / "hurt").write_bytes(whole[:start] + junk + whole[start + len(junk) :])
        with pytest.warns(LcmStreamWarning, match="hurt is damaged") as caught:
            samples = read(tmp_path / "hurt")
        assert len(caught) == 1
        tolerance = 0.3 if container == "adts" else 0.08  # Nothing in bare AAC tells how much was lost.
        assert len(samples) / RATE == pytest.approx(SECONDS, abs=tolerance)
        assert moment_at(samples, 5.6) == pytest.approx(5.6, abs=tolerance)


@pytest.mark.parametrize(
    ("container", "options"),
    [
        ("wav", "-c:a adpcm_ms"),
        ("aiff", ""),
        ("caf", ""),
        ("au", ""),
        ("adts", ""),
        ("ipod", "-movflags faststart"),
        ("matroska", f"{VIDEO} -c:v mpeg4"),
        ("flv", f"{VIDEO} -c:a aac"),
        ("avi", "-c:a pcm_s16le"),
        ("mpegts", "-c:a aac"),
    ],
)
def test_half_a_file_is_read_with_a_warning(container, options, source, tmp_path):
    whole = written(tmp_path / "whole", source, container, options).read_bytes()
    (tmp_path / "half").write_bytes(whole[: len(whole) // 2 + 1])
    with pytest.warns(LcmStreamWarning, match="cut short"):
        assert moment_at(read(tmp_path / "half"), 2) == pytest.approx(2, abs=0.13)


@pytest.mark.parametrize(
    ("container", "codec", "mark", "size"),
    [
        ("wav", "pcm_mulaw", b"data", (4096).to_bytes(4, "little")),
        ("wav", "adpcm_ima_wav", b"data", (4096).to_bytes(4, "little")),
        ("aiff", "pcm_s16be", b"SSND", (4104).to_bytes(4, "big")),
        ("caf", "pcm_s16le", b"data", (4).to_bytes(8, "big")),
        ("w64", "pcm_s16le", b"data\xf3\xac\xd3\x11\x8c\xd1\x00\xc0\x4f\x8e\xdb\x8a", (4120).to_bytes(8, "little")),
    ],
)
def test_a_killed_recorders_file_is_read_past_its_stated_size(container, codec, mark, size, source, tmp_path):
    whole = written(tmp_path / "whole", source, container, f"-c:a {codec}")
    before, _, after = whole.read_bytes().partition(mark)
    (tmp_path / "killed").write_bytes(before + mark + size + after[len(size) :])
    with pytest.warns(LcmStreamWarning, match="recorder is killed"):
        assert np.array_equal(read(tmp_path / "killed"), read(whole))


def test_a_frame_that_cannot_be_converted_is_silence():
    """A damaged spot in AAC can decode as such a one."""
    faults = Faults("a.aac")
    joiner, chunks = FrameJoiner(RATE, av.AudioLayout("mono"), 1.0, faults), []
    for layout in ("mono", "FL+BL+SR", "mono"):
        frame = av.AudioFrame.from_ndarray(np.ones((av.AudioLayout(layout).nb_channels, 100), "f4"), "fltp", layout)
        frame.sample_rate = RATE
        chunks += joiner.add(frame)
    assert np.concatenate([*chunks, *joiner.flush()])[:, 0].tolist() == [1] * 100 + [0] * 100 + [1] * 100
    assert faults.damaged_at is not None


def test_random_damage_gives_audio_or_one_line(source, tmp_path):
    random = np.random.default_rng(0)
    for container, options in [("flac", ""), ("ogg", ""), ("adts", ""), ("ipod", ""), ("aiff", ""), ("webm", "")]:
        whole = np.frombuffer(written(tmp_path / "whole", source, container, f"-t 1 {options}").read_bytes(), np.uint8)
        for reach in [64, 600, len(whole)] * 8:
            hurt = whole.copy()
            hurt[random.integers(0, reach, 6)] = random.integers(0, 256, 6)
            (tmp_path / "hurt").write_bytes(hurt.tobytes())
            try:
                with warnings.catch_warnings(action="ignore"):
                    assert np.isfinite(read_mono(tmp_path / "hurt", 5)).all()
            except LcmStreamError as error:
                assert "hurt" in str(error)


def test_m4a_on_a_pipe_is_refused_with_the_cause(source, tmp_path):
    with pytest.raises(LcmStreamError, match=r"index after its audio.*pipe"):
        read_piped(written(tmp_path / "a.m4a", source, "ipod", "-c:a alac"))
    assert len(read_piped(written(tmp_path / "b.m4a", source, "ipod", "-c:a alac -movflags faststart"))) == 6 * RATE


@pytest.mark.parametrize("container", ["ogg", "wav", "flac"])
def test_ctrl_c_never_passes_for_the_end_of_the_audio(container, source, tmp_path):
    path = written(tmp_path / "a", source, container, "")
    before, interrupts = signal.signal(signal.SIGVTALRM, signal.default_int_handler), 0
    try:
        for delay in np.linspace(0.001, 0.03, 15):
            try:
                signal.setitimer(signal.ITIMER_VIRTUAL, delay)
                while signal.getitimer(signal.ITIMER_VIRTUAL)[0]:
                    assert len(read(path)) >= SECONDS * RATE
            except KeyboardInterrupt:
                interrupts += 1
        assert interrupts > 10  # Python itself drops one that falls in a finaliser.
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


@pytest.mark.parametrize("container", ["ogg", "wav"])
def test_a_pipe_that_has_gone_quiet_can_be_stopped(container, source):
    theirs, ours = os.pipe()
    os.write(ours, ffmpeg("-i", source, "-t 1.5 -f", container, "-"))
    stop, seconds = threading.Event(), 0
    with open_audio(f"/dev/fd/{theirs}", should_stop=stop.is_set) as audio:
        for chunk in audio.chunks:
            seconds += len(chunk) / audio.sample_rate
            stop.set()
    os.close(ours)
    os.close(theirs)
    assert seconds == pytest.approx(1.5, abs=0.05)


def test_a_folder_is_searched_through_links_and_tells_what_it_skips(tmp_path):
    folder, elsewhere = tmp_path / "folder", tmp_path / "elsewhere"
    folder.mkdir()
    elsewhere.mkdir()
    recordings = [folder / name for name in ("a.m4b", "b.M4V", "c.avi", "d.ts", "e.flv", "f.weba", "g.wav")]
    for path in (*recordings, folder / "g.avi", folder / "notes.txt", folder / "._g.wav", elsewhere / "h.wav"):
        path.touch()
    (folder / "linked").symlink_to(elsewhere)
    (elsewhere / "loop").symlink_to(folder)
    found = search_folder(folder)
    assert found.recordings == [*recordings, folder / "linked" / "h.wav"]
    assert found.skipped == [folder / "g.avi", folder / "notes.txt"]
