"""Whatever ends a command, what was final is in the user's file."""

import json
import os
import pty
import select
import signal
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import psutil
import pytest
import soundfile

from lcm_stream.clients.terminal.text import turn_line
from lcm_stream.clients.terminal.turns import TurnPrinter
from lcm_stream.files.labels.readers import read_labels
from tests.support.audio import RATE, REFERENCE_FILE, conversation, run, turns_of
from tests.support.processes import COMMAND, cli, refused, start, wait_for
from tests.support.pulse import VirtualMicrophone
from tests.support.terminal import Terminal

SHORT = 3 * RATE


@pytest.fixture
def clip(tmp_path):
    soundfile.write(tmp_path / "talk.wav", conversation()[:SHORT], RATE, "FLOAT")
    return tmp_path / "talk.wav"


@pytest.fixture(scope="module")
def talking():
    """The environment of a virtual microphone in front of which the conversation goes on and on."""
    with tempfile.TemporaryDirectory() as home:
        microphone = VirtualMicrophone(Path(home))
        microphone.plug_in()
        soundfile.write(long := Path(home) / "long.wav", np.tile(conversation(), 6), RATE)
        with subprocess.Popen(["paplay", "-d", "mic", long], env=microphone.environment) as player:
            yield microphone.environment | {"LCM_STREAM_CACHE": home}
            player.kill()
        microphone.unplug()


def has_turns(path):
    return path.exists() and read_labels(path).turns


def test_a_transcript_beside_the_audio_is_replaced_only_by_force(clip, tmp_path):
    (tmp_path / "talk.json").write_text(transcript := '{"text": "Hello", "segments": []}')
    assert "talk.json exists" in refused("diarize", clip.name, "--out", ".", cwd=tmp_path)
    assert (tmp_path / "talk.json").read_text() == transcript
    cli("diarize", clip.name, "--out", ".", "--force", cwd=tmp_path)
    cli("replay", clip.name, "--out", ".", cwd=tmp_path)
    assert read_labels(tmp_path / "talk.json").turns == turns_of(run(conversation()[:SHORT]))


def test_for_one_recording_a_name_with_a_known_ending_is_a_file(clip, tmp_path):
    (tmp_path / "old.rttm").mkdir()
    cli("diarize", clip, "--out", "new/x.srt", "--rttm", "m.rttm", cwd=tmp_path)
    cli("replay", clip, "--events", "e.jsonl", "--rttm", "old.rttm", cwd=tmp_path)
    assert " --> " in (tmp_path / "new" / "x.srt").read_text()
    assert all(read_labels(tmp_path / name).recording == "talk" for name in ("m.rttm", "e.jsonl", "old.rttm/talk.rttm"))
    assert "but .csv is asked for" in refused("diarize", clip, "--out", "x.srt", "--format", "csv", cwd=tmp_path)


def test_attach_and_convert_replace_their_own_output_and_no_other(tmp_path):
    (words := tmp_path / "talk.srt").write_text(transcript := "1\n00:00:01,000 --> 00:00:02,000\nHello\n\n")
    assert "--force" in refused("attach", words, REFERENCE_FILE, "--out", words)
    assert "--force" in refused("convert", REFERENCE_FILE, words)
    assert words.read_text() == transcript
    cli("attach", words, REFERENCE_FILE, "--out", words, "--force")
    words.with_name("again.srt").write_text(transcript.replace("Hello", "Bye"))
    cli("attach", words.with_name("again.srt"), REFERENCE_FILE, "--out", words)
    assert ": Bye" in words.read_text()


def test_attach_counts_time_as_the_transcript_does_when_audio_starts_late(clip, tmp_path):
    video = ["-f", "lavfi", "-i", "color=s=32x32:r=5:d=12", "-itsoffset", "8", "-i", clip, "-c:v", "mpeg4"]
    subprocess.run(["ffmpeg", "-v", "error", *video, "-c:a", "flac", tmp_path / "late.mkv"], check=True)
    (tmp_path / "talk.srt").write_text("1\n00:00:01,000 --> 00:00:02,000\nHello\n\n")
    assert "S1: Hello" in cli("attach", tmp_path / "talk.srt", tmp_path / "late.mkv").stdout


@pytest.mark.parametrize("tier", ["final", "provisional", "revised"])
def test_turns_printed_as_they_come_are_those_of_the_whole(tier, talk_events, capsys):
    TurnPrinter(tier).add(talk_events)
    assert capsys.readouterr().out.splitlines() == list(map(turn_line, turns_of(talk_events, tier)))


@pytest.mark.parametrize("how", [signal.SIGHUP, signal.SIGKILL])
def test_a_pipe_is_labelled_as_it_comes_and_any_signal_keeps_that(how, tmp_path):
    samples, out = conversation()[: 16 * RATE], tmp_path / "m.json"
    events = run(samples)
    so_far = turns_of([event for event in events if event.heard < 16])
    with start("replay", "-", "--raw", "16000:1:f32", "--out", out, stdin=subprocess.PIPE, text=False) as replay:
        replay.stdin.write(samples.tobytes())
        replay.stdin.flush()
        assert replay.stdout.readline().decode().rstrip() == turn_line(so_far[0])
        wait_for(lambda: has_turns(out) and read_labels(out).turns[-1].end >= so_far[-1].end)
        replay.send_signal(how)
        assert replay.wait(60) == (-how if how == signal.SIGKILL else 0)
    assert read_labels(out).turns[0] == so_far[0]
    assert how == signal.SIGKILL or read_labels(out).turns == turns_of(events)


def test_files_are_finished_whatever_becomes_of_standard_output(clip, tmp_path):
    with start("replay", clip, "--out", tmp_path / "closed.json") as replay:
        replay.stdout.close()
        assert (replay.wait(60), replay.stderr.read()) == (0, "")
    with (
        Path("/dev/full").open("w") as full,
        start("replay", clip, "--out", tmp_path / "full.json", stdout=full) as replay,
    ):
        assert (replay.wait(60), "standard output: No space" in replay.stderr.read()) == (1, True)
    assert has_turns(tmp_path / "closed.json") == has_turns(tmp_path / "full.json") != []


def test_live_finishes_its_file_when_the_terminal_closes(talking, tmp_path):
    out, (ours, theirs) = tmp_path / "m.json", pty.openpty()
    live = subprocess.Popen([*COMMAND, "live", "--out", out], env=talking, preexec_fn=lambda: os.login_tty(theirs))
    os.close(theirs)

    def is_saved():
        while select.select([ours], [], [], 0)[0]:
            os.read(ours, 65536)
        return has_turns(out)

    try:
        wait_for(is_saved)
        final_until = read_labels(out).duration
        os.close(ours)
        assert live.wait(60) in (0, 1)
    finally:
        live.kill()
    assert read_labels(out).duration > final_until + 4  # The last 5 s were not yet final.


def test_live_finishes_its_file_when_ctrl_c_also_ends_its_reader(talking, tmp_path):
    out = tmp_path / "m.json"
    with start("live", "--json", "--final-latency", 2, "--out", out, env=talking) as live:
        while not ((event := json.loads(live.stdout.readline()))["type"] == "final" and event["turns"]):
            pass
        live.send_signal(signal.SIGINT)
        live.stdout.close()
        assert (live.wait(60), "error" in live.stderr.read().lower()) == (0, False)
    assert has_turns(out)
    assert read_labels(out).duration >= event["heard"]


def test_live_keeps_the_file_of_an_earlier_meeting(talking, tmp_path):
    cli("convert", REFERENCE_FILE, out := tmp_path / "m.json", env=talking)
    earlier = out.read_text()
    with start("live", "--final-latency", 1, "--out", out, env=talking, stdout=subprocess.DEVNULL) as live:
        wait_for(lambda: (tmp_path / "m.1.json").exists())
        live.send_signal(signal.SIGINT)
        assert (live.wait(60), f"is kept as {tmp_path / 'm.1.json'}" in live.stderr.read()) == (0, True)
    assert (tmp_path / "m.1.json").read_text() == earlier != out.read_text()


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1])
def test_any_signal_lets_any_command_tidy_up(how, clip, tmp_path):
    with start("split", "-", REFERENCE_FILE, "--out", tmp_path / "out", stdin=subprocess.PIPE, text=False) as split:
        split.stdin.write(clip.read_bytes()[:-1000])
        split.stdin.flush()
        wait_for(
            lambda: len(list(tmp_path.glob("out/.*.partial"))) == 3 and psutil.Process(split.pid).status() == "sleeping"
        )
        split.send_signal(how)
        assert (split.wait(60), split.stderr.read()) == (128 + how, b"")
    assert list((tmp_path / "out").iterdir()) == []


@pytest.mark.parametrize("module", ["lcm_stream.events", "typer", "numpy"])
def test_ctrl_c_while_the_command_loads_is_quiet(module, clip, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(f"""
import signal, sys
class Interrupter:
    def find_spec(self, name, *_):
        if name == {module!r}:
            signal.raise_signal(signal.SIGINT)
sys.meta_path.insert(0, Interrupter())
""")
    result = cli("diarize", clip, check=False, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert (result.returncode, result.stderr.strip()) == (130, "")


def test_on_a_terminal_an_archive_gets_a_line_a_file_and_its_failures_last(clip, tmp_path):
    (tmp_path / "bad.wav").write_text("Not audio")
    terminal = Terminal("diarize", tmp_path, "--out", tmp_path / "out", "--jobs", 1)
    assert terminal.row("1 of 2 recordings") > terminal.row("bad.wav") > terminal.row("talk.wav: 1 speaker, 1 turn")
    assert (terminal.process.wait(60), "S1" in "".join(terminal.screen.display)) == (1, False)


def test_live_checks_its_output_before_it_listens(tmp_path):
    (tmp_path / "notes.txt").write_text("Agenda")
    assert "--force" in refused("live", "--out", tmp_path / "notes.txt")
    (tmp_path / "sitecustomize.py").write_text("import sys\nsys.modules['matplotlib'] = None\n")
    without = os.environ | {"PYTHONPATH": str(tmp_path)}
    assert "lcm-stream[plot]" in refused("live", "--out", tmp_path / "m.png", env=without)


def test_labelling_needs_nothing_that_only_posix_has(talking, clip, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("""
import os, select, signal, socket, sys
sys.modules.update(dict.fromkeys("fcntl termios tty pty resource pwd grp syslog".split()))
for module, names in {
    signal: "SIGHUP SIGQUIT SIGUSR1 SIGUSR2 SIGALRM SIGXCPU SIGPIPE SIGSTOP SIGCONT SIGWINCH pthread_sigmask alarm",
    os: "fork sched_getaffinity getpgrp tcgetpgrp setsid killpg geteuid fchmod mkfifo O_NONBLOCK",
    socket: "AF_UNIX",
}.items():
    for name in names.split():
        delattr(module, name)
""")
    bare = talking | {"PYTHONPATH": str(tmp_path)}
    soundfile.write(tmp_path / "other.flac", conversation()[:SHORT], RATE)
    library = "import lcm_stream as l, lcm_stream.clients as c; [getattr(m, n) for m in (l, c) for n in m.__all__]"
    subprocess.run([Path(COMMAND[0]).with_name("python"), "-c", library], env=bare, check=True)
    assert "replay" in cli("--help", env=bare).stdout
    cli("replay", tmp_path, "--rttm", tmp_path / "out", "--jobs", 2, env=bare)
    cli("diarize", "-", "--out", tmp_path / "piped.json", input=clip.read_bytes(), env=bare)
    assert all(has_turns(tmp_path / name) for name in ("out/talk.rttm", "out/other.rttm", "piped.json"))

    ours, theirs = pty.openpty()
    arguments = ["live", "--final-latency", "1", "--out", tmp_path / "live.json"]
    with start(*arguments, env=bare | {"TERM": "xterm"}, stdin=theirs, stdout=theirs) as live:
        shown = b""
        while not (b"Speaking now" in shown and has_turns(tmp_path / "live.json")):
            assert live.poll() is None, live.stderr.read()
            shown += os.read(ours, 65536) if select.select([ours], [], [], 0.1)[0] else b""
        live.send_signal(signal.SIGINT)
        assert (live.wait(60), live.stderr.read()) == (0, "")
    os.close(ours)
    os.close(theirs)
