"""Commands as a user runs them."""

import shutil
import signal
import subprocess

import pytest
import soundfile

from lcm_stream.clients.cli.main import COMMANDS
from lcm_stream.files.labels.readers import read_labels
from tests.support.audio import RATE, conversation, der, turns_of
from tests.support.processes import cli, free_port, refused, start


def test_the_demo_shows_three_speakers():
    output = cli("demo", "--speed", 0).stdout
    assert "synthetic" in output
    assert [line.split()[-1] for line in output.splitlines() if line.startswith("demo")] == [f"S{n}" for n in "1213231"]
    assert "talk time: S1" in output


def test_help_lists_every_command():
    listed = cli().stdout
    assert all(f"\n  {name} " in listed for name in COMMANDS)
    assert "..." not in listed.partition("Options:")[2]
    assert cli("--version").stdout.startswith("lcm-stream 0.")


@pytest.mark.parametrize("tier", ["final", "provisional", "revised"])
def test_replay_writes_each_tier_under_an_awkward_name(tier, talk_file, talk_events, tmp_path):
    source = shutil.copy(talk_file, tmp_path / "réunion d'équipe.v2.wav")
    printed = cli(
        "replay",
        source,
        "--tier",
        tier,
        "--rttm",
        tmp_path,
        "--events",
        tmp_path,
        "--out",
        tmp_path,
        "--format",
        "json,srt",
    )
    stem, expected = tmp_path / "réunion d'équipe.v2", turns_of(talk_events, tier)
    assert len(printed.stdout.splitlines()) == len(expected)
    assert (
        read_labels(stem.with_suffix(".v2.json")).turns
        == read_labels(stem.with_suffix(".v2.jsonl"), tier).turns
        == expected
    )
    assert der(read_labels(stem.with_suffix(".v2.rttm")).turns, expected) < 0.01
    assert stem.with_suffix(".v2.srt").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["replay", "missing.wav"], "No such file"),
        (["replay", "AUDIO", "--speakers", "many"], "--speakers"),
        (["replay", "AUDIO", "--speakers", "0"], "speakers must be"),
        (["replay", "AUDIO", "--spekers", "2"], "--spekers"),
        (["replay", "AUDIO", "--tier", "best"], "tier must be"),
        (["replay", "AUDIO", "--method", "bic"], "use diarize"),
        (["replay", "AUDIO", "--model", "AUDIO"], "not an lcm-stream model"),
        (["replay", "AUDIO", "--model", "nerual"], "there is no model"),
        (["replay", "AUDIO", "--voices", "nowhere"], "no folder of voices"),
        (["replay", "AUDIO", "--rttm", "AUDIO"], "cannot write into"),
        (["replay", "AUDIO", "--raw", "fast"], "--raw must be"),
        (["replay", "bad\x1b[2Jname.wav"], r"bad\x1b[2Jname"),
        (["diarize", "AUDIO", "--init", "lucky"], "init must be"),
        (["send", "AUDIO", "--ingest", "localhost:1"], "not an endpoint"),
        (["send", "AUDIO", "--speed", "-1"], "--speed"),
        (["serve", "--ingest", "tcp://127.0.0.1:99999"], "not an endpoint"),
        (["watch", "--stream", "a/b"], "no slash"),
        (["replya"], "replya"),
    ],
)
def test_a_mistake_gets_one_line(arguments, cause, talk_file, tmp_path):
    assert cause in refused(*(talk_file if argument == "AUDIO" else argument for argument in arguments), cwd=tmp_path)


def test_send_with_no_daemon_says_so(talk_file):
    assert "is `lcm-stream serve` running" in refused(
        "send", talk_file, "--ingest", f"tcp://127.0.0.1:{free_port()}", "--timeout", 1
    )


def test_an_empty_recording_gives_an_empty_result_and_the_reason(tmp_path):
    soundfile.write(tmp_path / "none.wav", [], RATE)
    for command in ("replay", "diarize"):
        assert "only 0.00 s of audio" in cli(command, tmp_path / "none.wav", "--rttm", tmp_path).stderr
        assert (tmp_path / "none.rttm").read_text() == ""


def test_ctrl_c_on_a_pipe_flushes_the_labels(tmp_path):
    replay = start("replay", "-", "--raw", "16000:1:f32", "--rttm", tmp_path, stdin=subprocess.PIPE, text=False)
    replay.stdin.write(conversation().tobytes())
    replay.stdin.flush()
    replay.send_signal(signal.SIGINT)
    assert replay.communicate(timeout=60)[1] == b""
    assert der(read_labels(tmp_path / "stdin.rttm").turns) < 15
