"""Configuration, status, metrics and the systemd unit."""

import configparser
import http.client
import json
import re
import shlex
import shutil
import subprocess
from dataclasses import fields
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from lcm_stream import LcmStreamError, Settings
from lcm_stream.service.config import Config, load_config
from lcm_stream.wire.requests import stream_name_for
from tests.support.audio import RATE, conversation, run
from tests.support.processes import COMMAND, Daemon, cli, free_port, lasting, refused, wait_for

ROOT = Path(__file__).parents[2]


def test_the_file_gives_defaults_that_options_and_senders_override(tmp_path):
    text = 'state = "kept"\r\nmax_streams = 1\r\n[settings]\r\nfinal_latency = 3\r\nlatency = 2\r\nspeakers = 1\r\n'
    (tmp_path / "config.toml").write_bytes(text.encode("utf-16"))
    with Daemon("--config", tmp_path / "config.toml", "--latency", 1.5) as daemon:
        daemon.send("a", conversation(), settings={"speakers": 2})
        expected = run(conversation(), settings=Settings(latency=1.5, final_latency=3, speakers=2), stream="a")
        assert lasting(daemon.events("a")) == lasting(expected)
    assert (tmp_path / "kept" / "streams.sqlite").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("stat = 'x'", "unknown key 'stat'"),
        ("[settings]\nlatncy = 1", "latncy"),
        ("workers = 'two'", "workers must be of type int"),
        ("workers = 0", "workers must be above 0"),
        ("idle_timeout = nan", "idle_timeout"),
        ("ingest = '7461'", "not an endpoint"),
        ("= broken", "not valid TOML"),
    ],
)
def test_a_bad_file_is_refused(text, cause, tmp_path):
    (tmp_path / "config.toml").write_text(text)
    with pytest.raises(LcmStreamError, match=cause):
        load_config(tmp_path / "config.toml", {})


def test_status_and_metrics():
    with Daemon("--metrics", 0) as daemon, daemon.sender('a "b"') as sender:
        sender.send(conversation()[: 4 * RATE])
        sender.skip(2)
        daemon.wait_until_heard(6)
        report = json.loads(cli("status", "--ingest", daemon.ingest, "--json").stdout)
        assert [(stream["stream"], stream["heard"]) for stream in report["streams"]] == [('a "b"', 6)]

        def scrape():
            connection = http.client.HTTPConnection(re.search(r"http://(\S+)/metrics", daemon.log)[1])
            connection.request("GET", "/metrics")
            families = text_string_to_metric_families(connection.getresponse().read().decode())
            return {sample.name: sample for family in families for sample in family.samples}

        samples = wait_for(lambda: "lcm_stream_backlog_seconds" in (found := scrape()) and found)
    assert samples["lcm_stream_backlog_seconds"].labels == {"stream": 'a "b"'}
    assert samples["lcm_stream_block_seconds_count"].value == 12
    assert samples["lcm_stream_dropped_audio_seconds_total"].value == 2
    assert "no answer" in refused("status", "--ingest", f"tcp://127.0.0.1:{free_port()}")


def test_the_units_command_runs_with_the_sample_file(tmp_path):
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(ROOT / "deploy" / "lcm-stream.service")
    command = unit["Service"]["ExecStart"].replace("%E/lcm-stream", str(ROOT / "deploy")).replace("%S", str(tmp_path))
    with Daemon(*shlex.split(command)[2:]) as daemon:
        assert daemon.stop() == 0
    sample = (ROOT / "deploy" / "config.toml").read_text()
    assert all(re.search(rf"^#? ?\[?{field.name}\b", sample, re.MULTILINE) for field in fields(Config))


def test_the_drop_in_runs_with_the_sample_files_key_for_nats(nats_server, tmp_path):
    sample = (ROOT / "deploy" / "config.toml").read_text()
    (tmp_path / "config.toml").write_text(re.sub(r'# nats = ".*"', f'nats = "{nats_server.url}"', sample))
    (command,) = re.findall(r"ExecStart=(.+)", (ROOT / "deploy" / "nats-drop-in.conf").read_text())
    arguments = shlex.split(command.replace("%E/lcm-stream", str(tmp_path)))[2:]
    with Daemon(*arguments) as daemon, daemon.control() as control:
        assert "store" in control.status()


def test_the_unit_is_valid_and_gives_the_daemon_what_it_needs(tmp_path):
    text = (ROOT / "deploy" / "lcm-stream.service").read_text()
    (unit := configparser.ConfigParser(interpolation=None)).read_string(text)
    service = unit["Service"]
    assert f"u {service['User']} " in (ROOT / "deploy" / "sysusers.conf").read_text()
    assert (service["SupplementaryGroups"], service["RuntimeDirectory"]) == ("audio", "lcm-stream")
    assert {"%E/lcm-stream", "%S/lcm-stream"} < set(service["ExecStartPre"].split())
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd is not installed")
    (tmp_path / "lcm-stream.service").write_text(text.replace("/opt/lcm-stream/bin/lcm-stream", COMMAND[0]))
    result = subprocess.run(
        ["systemd-analyze", "verify", tmp_path / "lcm-stream.service"], capture_output=True, text=True
    )
    assert (result.returncode, [line for line in result.stderr.splitlines() if "lcm-stream" in line]) == (0, [])


def test_values_and_names_as_people_write_them(tmp_path):
    sample = (ROOT / "deploy" / "config.toml").read_text()
    (tmp_path / "config.toml").write_text(sample.replace('"info"', '"INFO"'))
    assert load_config(tmp_path / "config.toml", {"settings": {"latency": 8}}).settings["final_latency"] == 8
    samples = conversation()[: 10 * RATE]
    with Daemon("--config", tmp_path / "config.toml") as daemon:
        for name, settings in [
            ("Room\u00a01 at 9\u202fAM", {"latency": 8}),
            ("\U0001f469\u200d\U0001f4bb \U0001fae9", {"final_latency": 0.5}),
        ]:
            assert stream_name_for(name) == name
            daemon.send(name, samples, settings=settings)
            expected = run(samples, settings=Settings.from_map(settings), stream=name)
            assert lasting(daemon.events(name)) == lasting(expected)
    assert stream_name_for("a\x1b\u202e\udcff\nb") == "a____b"
