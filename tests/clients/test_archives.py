"""Folders of recordings: on all cores, and on a real Dask cluster."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from distributed import Client

from tests.support.audio import RATE, conversation
from tests.support.corpus import write_corpus
from tests.support.processes import cli, free_port, refused, start, wait_for


@pytest.fixture
def archive(tmp_path):
    for number in range(6):
        path = tmp_path / "archive" / f"day {number % 2}" / f"call{number // 2}.flac"
        path.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, np.roll(conversation(), number * RATE), RATE)
    return tmp_path / "archive"


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_folder_is_done_past_a_bad_file_and_not_twice(archive, tmp_path):
    for name in ("broken.wav", "._hidden.wav", "notes.txt"):
        (archive / name).write_text("not audio")
    first = cli("replay", archive, "--rttm", tmp_path / "out", "--jobs", 2, check=False)
    assert first.returncode == 1
    assert all(text in first.stderr for text in ("broken.wav is not audio", "recordings: 100%", "1 of 7 recordings"))
    assert len(done := contents(tmp_path / "out")) == 6

    (archive / "broken.wav").unlink()
    (tmp_path / "out" / "day 0" / "call1.rttm").write_text("half")
    assert "5 of 6 are done already" in cli("replay", archive, "--rttm", tmp_path / "out", "--jobs", 1).stderr
    assert contents(tmp_path / "out") == done
    assert "done already" not in cli("replay", archive, "--rttm", tmp_path / "out", "--speakers", 1).stderr


def test_two_recordings_never_share_an_output(archive, tmp_path):
    shutil.copy(archive / "day 0" / "call0.flac", archive / "day 0" / "call0.wav")
    assert "would both be written" in refused("diarize", archive, "--rttm", tmp_path / "out")


@pytest.fixture
def cluster(tmp_path):
    dask, port = Path(sys.executable).with_name("dask"), free_port()
    address, quiet = f"tcp://127.0.0.1:{port}", {"stderr": subprocess.DEVNULL, "cwd": tmp_path}
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    processes = [subprocess.Popen([dask, "scheduler", "--port", str(port), *loopback], **quiet)]
    for name in "ab":
        processes.append(
            subprocess.Popen(
                [dask, "worker", address, "--name", name, "--nthreads", "1", "--no-nanny", *loopback], **quiet
            )
        )
    try:
        with Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            yield address, client, processes[1]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_local_results(archive, cluster, tmp_path):
    address, client, worker = cluster
    small = [write_corpus(tmp_path / "corpus", copies=6), "--preset", "small", "--work", tmp_path]
    cli("train", *small, "--out", tmp_path / "remote" / "model.npz", "--scheduler", address)
    cli("diarize", archive, "--out", tmp_path / "remote", "--scheduler", address)

    replay = start("replay", archive.name, "--events", "remote", "--scheduler", address, cwd=tmp_path)
    (doomed,) = (where for where, about in client.scheduler_info()["workers"].items() if about["name"] == "a")
    wait_for(lambda: client.processing()[doomed])
    worker.kill()
    assert (replay.communicate(timeout=120)[1].count("error"), replay.returncode) == (0, 0)

    cli("train", *small, "--out", tmp_path / "local" / "model.npz", "--jobs", 2)
    cli("diarize", archive, "--out", tmp_path / "local")
    cli("replay", archive, "--events", tmp_path / "local")
    assert len(contents(tmp_path / "local")) == 13
    assert contents(tmp_path / "remote") == contents(tmp_path / "local")
