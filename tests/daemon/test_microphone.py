"""A real PortAudio stream, from a virtual microphone."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile

from lcm_stream.files.labels.readers import read_labels
from tests.support.audio import RATE, assert_tiles, conversation, of_type, speakers_in, turns_of, voice
from tests.support.processes import Daemon, cli, patched_command, refused, start, until


def clip(folder, samples):
    soundfile.write(folder / "clip.wav", np.pad(samples, (0, RATE // 2)), RATE)
    return folder / "clip.wav"


def patched(patch, *arguments, environment=None):
    script = f"{patch}\nfrom lcm_stream.clients.cli.main import main\nmain()"
    return subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, env=environment, timeout=60
    )


def test_live_labels_two_speakers_and_flushes_on_ctrl_c(microphone, tmp_path):
    live = start(
        "live",
        "--json",
        "--out",
        tmp_path / "meeting.json",
        env=microphone.environment,
        stdout=(log := tmp_path / "log").open("w"),
    )
    while '"provisional"' not in log.read_text():
        assert live.poll() is None
        time.sleep(0.1)
    microphone.play(clip(tmp_path, conversation()[: 13 * RATE]))
    live.send_signal(signal.SIGINT)
    assert live.wait(30) == 0
    assert json.loads(log.read_text().splitlines()[-1])["type"] == "end"
    turns = read_labels(tmp_path / "meeting.json").turns
    assert len(speakers_in(turns)) == 2
    assert 10 < sum(turn.end - turn.start for turn in turns) < 13.5


def test_an_unplugged_microphone_is_reported_and_picked_up_again(microphone, tmp_path):
    with Daemon("--mic", "default", env=microphone.environment) as daemon, daemon.subscriber("mic") as subscriber:
        events = until(subscriber, "provisional")
        began = time.monotonic() - events[-1].heard
        microphone.unplug()
        events += until(subscriber, "gap")
        microphone.plug_in()
        while not (events[-1].type == "provisional" and events[-1].heard > of_type(events, "gap")[-1].end + 1):
            events += until(subscriber, "provisional")
        microphone.play(clip(tmp_path, voice("rms")[: 3 * RATE]))
        elapsed = time.monotonic() - began
        assert daemon.stop(signal.SIGINT) == 0
        events += until(subscriber, "end")
    assert [error.code for error in of_type(events, "error")] == ["microphone_lost"]
    assert turns_of(events)[0].start > of_type(events, "gap")[-1].end
    assert_tiles(events, events[-1].heard)
    assert events[-1].heard == pytest.approx(elapsed, abs=4)


# The real device, but that it takes only the format in a file, and that the clock jumps by what is in another.
CHANGEABLE = """
import time, sounddevice
from pathlib import Path
format_now = lambda: tuple(map(int, Path({format!r}).read_text().split()))
query, InputStream, clock = sounddevice.query_devices, sounddevice.InputStream, time.clock_gettime
def narrowed(*arguments):
    rate, channels = format_now()
    found = query(*arguments)
    return found if arguments else [each | dict(default_samplerate=rate, max_input_channels=channels) for each in found]
def picky(rate, block, device, channels, *rest, **options):
    if (rate, channels) != format_now():
        raise sounddevice.PortAudioError("Invalid number of channels")
    return InputStream(rate, block, device, channels, *rest, **options)
sounddevice.query_devices, sounddevice.InputStream = narrowed, picky
time.clock_gettime = lambda which: clock(which) + 60 * (which == time.CLOCK_BOOTTIME and Path({slept!r}).exists())
"""


def test_a_microphone_that_comes_back_as_mono_at_another_rate_and_a_sleep(microphone, tmp_path):
    (device_format := tmp_path / "format").write_text("48000 2")
    command = patched_command(tmp_path, CHANGEABLE.format(format=str(device_format), slept=str(tmp_path / "slept")))
    with (
        Daemon("--mic", "default", command=command, env=microphone.environment) as daemon,
        daemon.subscriber("mic") as subscriber,
    ):
        events = until(subscriber, "provisional")
        microphone.unplug()
        events += until(subscriber, "gap")
        device_format.write_text("16000 1")
        microphone.plug_in()
        while not (events[-1].type == "provisional" and events[-1].heard > of_type(events, "gap")[-1].end + 1):
            events += until(subscriber, "provisional")
        microphone.play(clip(tmp_path, voice("rms")[: 3 * RATE]))
        (tmp_path / "slept").touch()
        while sum(gap.end - gap.start for gap in of_type(events, "gap") if "asleep" in gap.reason) < 59:
            events += until(subscriber, "gap")
        assert daemon.stop(signal.SIGINT) == 0
        events += until(subscriber, "end")
    assert 2 < sum(turn.end - turn.start for turn in turns_of(events)) < 4
    assert_tiles(events, events[-1].heard)


def test_devices_are_listed_and_a_mistyped_one_shows_the_list(microphone):
    assert "default" in cli("devices", env=microphone.environment).stdout
    line = refused("live", "--mic", "hedset", env=microphone.environment)
    assert "no microphone matches 'hedset'" in line
    assert "'default'" in line


def test_enrolling_from_the_microphone(microphone, tmp_path, talk_file):
    enrolling = start("enroll", "Bo", "--mic", "default", "--voices", tmp_path / "voices", env=microphone.environment)
    assert "Speak" in enrolling.stderr.readline()
    microphone.play(clip(tmp_path, voice("rms")[: 7 * RATE]))
    enrolling.send_signal(signal.SIGINT)
    assert "Bo is enrolled" in enrolling.communicate(timeout=30)[0]
    assert "Bo (S2)" in cli("replay", talk_file, "--voices", tmp_path / "voices").stdout


def test_a_fault_in_the_callback_is_a_message_and_a_failing_exit(microphone):
    patch = "from lcm_stream.service.capture import microphone\nmicrophone.Microphone._note = lambda *_: 1 / 0"
    result = patched(patch, "live", environment=microphone.environment)
    assert result.returncode == 1
    assert (
        result.stderr.splitlines()[-1]
        == "lcm-stream: error: the microphone failed: ZeroDivisionError: division by zero"
    )


def test_no_portaudio_says_what_to_install():
    result = patched("import ctypes.util\nctypes.util.find_library = lambda _: None", "devices")
    assert result.returncode == 1
    assert result.stderr.count("\n") == 1
    assert "libportaudio2" in result.stderr
