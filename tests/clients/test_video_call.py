"""A microphone and the computer's output, from two virtual devices."""

import json
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import scipy.signal
import soundfile

from lcm_stream.files.audio.reading import read_mono
from tests.support.audio import RATE, of_type, speakers_in, turns_of, voice
from tests.support.processes import Daemon, cli, refused, until, wait_for


def clip(folder, name, seconds):
    soundfile.write(path := folder / f"{name}.wav", voice(name)[: int(seconds * RATE)], RATE)
    return path


def places_of(path, recording):
    """For each channel, the second at which it has the clip; None if it does not."""
    said, (heard, rate) = read_mono(path), soundfile.read(recording, dtype="float32")
    places = []
    for channel in scipy.signal.resample_poly(heard, RATE, rate).T:
        # By loudness, since frames that slip would spoil a match of the waves.
        ours, theirs = (np.abs(x[: len(x) // 80 * 80]).reshape(-1, 80).mean(axis=1) for x in (channel, said))
        match = scipy.signal.correlate(ours, theirs - theirs.mean(), "valid")
        places.append(match.argmax() * 80 / RATE if match.max() > 0.7 * len(theirs) * theirs.var() else None)
    return places


def wait_for_more(recording, seconds=1.5):
    until = soundfile.info(recording).duration + seconds
    wait_for(lambda: soundfile.info(recording).duration > until)


def wait_until_recorded(microphone, output):
    def is_recorded():
        lines = microphone.pactl("list", "short", "sources").splitlines()
        number = next(line.split()[0] for line in lines if f"{output}.monitor" in line)
        return number in [line.split()[1] for line in microphone.pactl("list", "short", "source-outputs").splitlines()]

    wait_for(is_recorded)


def test_outputs_are_listed_and_a_mistyped_one_shows_the_list(microphone):
    microphone.add_output("speakers", "sink_properties=device.description=Hörer")
    environment = microphone.environment | {"LANGUAGE": "de", "LC_ALL": "C.UTF-8"}
    assert "*     speakers.monitor  (Monitor of Hörer)" in cli("devices", env=environment).stdout.splitlines()
    line = refused("live", "--system", "spekers", env=environment)
    assert "no output matches 'spekers'; there are: 'mic.monitor', 'speakers.monitor'" in line
    assert "pulseaudio-utils" in refused("live", "--system", "default", env=environment | {"PATH": ""})


@pytest.mark.parametrize("system", ["speakers", "cable"])
def test_each_side_has_its_channel_and_both_are_in_step(system, microphone, listen, tmp_path):
    microphone.add_output("speakers", "rate=44100")
    microphone.pactl("load-module", "module-combine-sink", "sink_name=both", "slaves=mic,speakers", "adjust_time=0")
    live = listen("--mic", "default", "--system", system, "--record", kept := tmp_path / "call.wav")
    wait_until_recorded(microphone, "speakers")
    wait_for_more(kept, 1)
    clips = {
        "mic": clip(tmp_path, "slt", 1.5),
        "speakers": clip(tmp_path, "rms", 1.5),
        "both": clip(tmp_path, "awb", 1.5),
    }
    for output, path in clips.items():
        microphone.play(path, output)
    wait_for_more(kept, 1)
    helpers = psutil.Process(live.pid).children()
    live.send_signal(signal.SIGINT)
    assert live.wait(60) == 0
    near, far, both = (places_of(path, kept) for path in clips.values())
    assert [place is not None for place in near + far] == [True, False, False, True]
    assert both[0] == pytest.approx(both[1], abs=0.15)
    assert helpers
    assert not any(helper.is_running() for helper in helpers)


def test_an_output_that_is_suspended_or_goes_leaves_the_microphone_alone_and_comes_back(microphone, listen, tmp_path):
    module = microphone.add_output("speakers")
    live = listen("--system", "speakers", "--record", kept := tmp_path / "call.wav")
    microphone.pactl("suspend-sink", "speakers", "1")
    wait_for_more(kept)
    microphone.pactl("unload-module", module)
    wait_for(lambda: "is gone" in (tmp_path / "log").read_text())
    microphone.play(near := clip(tmp_path, "slt", 1.5))
    microphone.add_output("speakers")
    wait_until_recorded(microphone, "speakers")
    microphone.play(far := clip(tmp_path, "rms", 1.5), "speakers")
    wait_for_more(kept, 1)
    live.send_signal(signal.SIGINT)
    assert live.wait(60) == 0
    assert [place is not None for path in (near, far) for place in places_of(path, kept)] == [True, False, False, True]
    events = map(json.loads, (tmp_path / "log").read_text().splitlines())
    assert [event["code"] for event in events if event["type"] == "error"] == ["microphone_lost"]


def test_a_daemon_follows_the_default_output_and_labels_both_sides_at_once(microphone, tmp_path):
    microphone.add_output("speakers")
    (config := tmp_path / "config.toml").write_text('system = "default"')
    with Daemon("--config", config, env=microphone.environment) as daemon, daemon.subscriber("mic") as subscriber:
        events = until(subscriber, "provisional")
        microphone.add_output("headphones")
        wait_until_recorded(microphone, "headphones")
        with ThreadPoolExecutor() as pool:
            list(pool.map(microphone.play, [clip(tmp_path, "slt", 4), clip(tmp_path, "rms", 4)], ["mic", "headphones"]))
        assert daemon.stop(signal.SIGINT) == 0
        events += until(subscriber, "end")
    assert of_type(events, "error") == []
    turns = turns_of(events)
    near, far = ([turn for turn in turns if turn.channel == channel] for channel in (1, 2))
    assert [sum(turn.end - turn.start for turn in side) for side in (near, far)] == pytest.approx([3.7, 3.7], abs=1)
    assert speakers_in(near).isdisjoint(speakers_in(far))


def test_a_microphone_is_heard_with_all_its_channels(microphone, listen, tmp_path):
    layout = "channel_map=front-left,front-right,rear-left,rear-right"
    microphone.add_output("array", "channels=4", layout)
    microphone.pactl("set-default-source", "array.monitor")
    listen("--record", kept := tmp_path / "room.wav")
    assert soundfile.info(kept).channels == 4
    with Daemon("--mic", "default", env=microphone.environment) as daemon:
        wait_for(lambda: "4 channels" in daemon.log)
