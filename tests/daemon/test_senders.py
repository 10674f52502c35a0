"""Senders that pause, dribble, or are told to stop."""

import json
import os
import signal
import socket
import subprocess
import time

import psutil
import pytest

from lcm_stream import LcmStreamError, LcmStreamWarning
from lcm_stream.clients import Control
from lcm_stream.clients.zeromq import sender as sender_module
from lcm_stream.clients.zeromq.connection import Link
from tests.support.audio import RATE, assert_tiles, conversation, run
from tests.support.processes import Daemon, cli, lasting, start, wait_for


def test_small_pieces_and_bytes_are_gathered_without_delaying_a_block(daemon, monkeypatch):
    samples, sent, send = (conversation()[: 6 * RATE] * 32767).astype("<i2"), [], Link.send
    monkeypatch.setattr(Link, "send", lambda link, kind, **fields: (sent.append(fields), send(link, kind, **fields)))
    with daemon.sender("talk") as sender:
        for kind in (bytes, bytearray, memoryview):
            with pytest.raises(LcmStreamError, match="give their encoding"):
                sender.send(kind(samples.tobytes()))
        for offset in range(0, len(samples), 32):
            sender.send(samples[offset : offset + 32].tobytes(), encoding="s16")
        pieces = {fields["offset"] + len(fields["samples"]) // 4 for fields in sent if "samples" in fields}
        assert pieces == set(range(RATE // 10, 6 * RATE + 1, RATE // 10))
    assert lasting(daemon.events("talk")) == lasting(run(samples, stream="talk"))


def test_a_pause_longer_than_the_timeout_across_a_restart(tmp_path):
    samples = conversation()[: 8 * RATE]
    with Daemon("--state", tmp_path) as daemon:
        with daemon.sender("talk", timeout=3) as sender:
            daemon.kill()
            sender.send(samples[: 4 * RATE])
            paused = time.monotonic()
            daemon.start()
            time.sleep(max(0, paused + 3.5 - time.monotonic()))
            sender.send(samples[4 * RATE :])
        assert lasting(daemon.events("talk")) == lasting(run(samples, stream="talk"))


def test_a_dead_daemon_gets_a_warning_and_then_an_error(daemon, monkeypatch):
    monkeypatch.setattr(sender_module, "_WARNING_SECONDS", 0.5)
    sender = daemon.sender("talk", timeout=2)
    daemon.kill()
    with pytest.warns(LcmStreamWarning, match="no answer") as warned, pytest.raises(LcmStreamError, match="running"):
        sender.close()
    assert len(warned) == 1


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGHUP])
def test_a_pipe_is_not_paced_and_a_signal_frees_the_name(how, daemon):
    # Paced, this much would outlast the wait.
    sending = start("send", "-", "--raw", "4000:1:u8", "--ingest", daemon.ingest, stdin=subprocess.PIPE)
    sending.stdin.write("\x7f" * 4000 * 150)
    sending.stdin.flush()
    daemon.wait_until_heard(150)
    sending.send_signal(how)
    assert sending.wait(30) == 130
    assert sending.communicate() == ("", "")
    assert_tiles(daemon.events("stdin"), 150)
    daemon.sender("stdin").close()


def test_a_signal_does_not_wait_for_a_dead_daemon(daemon, talk_file):
    sending = start("send", talk_file, "--ingest", daemon.ingest, "--timeout", 1000)
    daemon.wait_until_heard(0.1)
    daemon.kill()
    sending.terminate()
    assert "no answer" in sending.communicate(timeout=30)[1]


@pytest.mark.parametrize("how", [signal.SIGHUP, signal.SIGKILL])
def test_the_demo_leaves_no_daemon_behind(how):
    demo = start("demo")
    assert "Starting" in demo.stderr.readline()
    left = psutil.Process(demo.pid).children(recursive=True)
    os.kill(demo.pid, how)
    demo.communicate(timeout=60)

    def is_gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert left
    wait_for(lambda: all(map(is_gone, left)))


def test_a_host_with_only_an_ipv6_address(monkeypatch):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("there is no IPv6 loopback")
    with Daemon(ingest="tcp://[::1]:*") as daemon:
        assert json.loads(cli("status", "--json", "--ingest", daemon.ingest).stdout)["streams"] == []
        # The name is in every hosts file, so nothing is asked of the network even if this look-up is passed by.
        monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: [(socket.AF_INET6, 1, 6, "", ("::1", 0, 0, 0))])
        with Control(daemon.ingest.replace("[::1]", "LOCALHOST"), timeout=20) as control:
            assert control.status()["streams"] == []
