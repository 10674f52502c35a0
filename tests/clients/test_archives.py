"""Folders of recordings: on all cores, and on a real Dask cluster."""

import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest
import soundfile
from distributed import Client

from lcm_stream import Settings
from lcm_stream.clients.archive.jobs import Job, Method, run_job
from lcm_stream.clients.cli.demo import CONVERSATION
from lcm_stream.files.labels.readers import read_labels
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
    assert "skipped 1 file that is not taken for audio: 1 .txt" in first.stderr
    assert len(done := contents(tmp_path / "out")) == 6

    (archive / "broken.wav").unlink()
    (tmp_path / "out" / "day 0" / "call1.rttm").write_text("half")
    assert "5 of 6 are done already" in cli("replay", archive, "--rttm", tmp_path / "out", "--jobs", 1).stderr
    assert contents(tmp_path / "out") == done
    assert "done already" not in cli("replay", archive, "--rttm", tmp_path / "out", "--speakers", 1).stderr


def test_two_recordings_never_share_an_output(archive, tmp_path):
    shutil.copy(archive / "day 0" / "call0.flac", archive / "day 0" / "call0.wav")
    assert "would both be written" in refused("diarize", archive, "--rttm", tmp_path / "out")


def test_a_file_of_the_users_fails_only_its_own_recording(tmp_path):
    for name in "ab":
        soundfile.write(tmp_path / f"{name}.wav", conversation()[: 3 * RATE], RATE)
    (tmp_path / "a.json").write_text(transcript := '{"text": "Hello", "segments": []}')
    result = cli("diarize", tmp_path, "--out", tmp_path, "--jobs", 1, check=False)
    assert all(text in result.stderr for text in ("a.json exists", "--force", "1 of 2 recordings"))
    assert (tmp_path / "a.json").read_text() == transcript
    assert read_labels(tmp_path / "b.json").turns


def test_a_file_that_grows_while_it_is_labelled_is_not_done(tmp_path):
    (folder := tmp_path / "copying").mkdir()
    soundfile.write(tmp_path / "whole.wav", conversation()[: 8 * RATE], RATE)
    (folder / "a.wav").write_bytes((tmp_path / "whole.wav").read_bytes()[:100_000])
    finish_the_copy = f"""
import shutil, lcm_stream
flush = lcm_stream.Diarizer.flush
lcm_stream.Diarizer.flush = lambda self: shutil.copy("{tmp_path}/whole.wav", "{folder}/a.wav") and flush(self)
from lcm_stream.clients.cli.main import main
main()"""
    arguments = ["replay", folder, "--out", tmp_path / "out"]
    first = subprocess.run([sys.executable, "-c", finish_the_copy, *arguments], capture_output=True, text=True)
    assert "a.wav changed while it was labelled" in first.stderr
    assert read_labels(tmp_path / "out" / "a.json").duration < 4
    assert "done already" not in cli(*arguments).stderr
    assert read_labels(tmp_path / "out" / "a.json").duration == 8


@pytest.mark.parametrize(("jobs", "how"), [(1, signal.SIGINT), (2, signal.SIGINT), (2, signal.SIGTERM)])
def test_a_stopped_archive_keeps_what_is_finished_and_marks_nothing_else_done(jobs, how, tmp_path):
    folder, out = tmp_path / "archive", tmp_path / "out"
    folder.mkdir()
    long, short = ("b", "a") if jobs == 1 else ("a", "b")  # In a pool, a result must not wait for an earlier one.
    (folder / f"{long}.opus").write_bytes(CONVERSATION.read_bytes() * 100)
    soundfile.write(folder / f"{short}.wav", conversation()[: 3 * RATE], RATE)
    arguments = ["replay", folder, "--rttm", out, "--jobs", jobs]
    replay = start(*arguments, start_new_session=True)
    wait_for((out / (f"{long}.rttm.partial" if jobs == 1 else f"{short}.rttm")).exists)
    os.killpg(replay.pid, how)
    errors = replay.communicate(timeout=60)[1]
    assert (replay.returncode, "error" in errors.lower()) == (130, False)
    assert [path.name for path in out.glob("*.rttm")] == [f"{short}.rttm"]
    if jobs == 1:
        assert "the labels so far are in" in errors
        (folder / f"{long}.opus").write_bytes(CONVERSATION.read_bytes())
        assert "1 of 2 are done already" in cli(*arguments).stderr
        assert sorted(path.name for path in out.iterdir()) == ["a.rttm", "b.rttm"]


def test_warnings_stay_with_their_recording_when_threads_share_a_process(tmp_path):
    """As they do in a Dask worker. The jobs go in step, so that all are under way at each warning."""
    samples = conversation()[: 2 * RATE].copy()
    soundfile.write(tmp_path / "clean.wav", samples, RATE, "FLOAT")
    samples[99] = np.nan
    soundfile.write(tmp_path / "odd.wav", samples, RATE, "FLOAT")
    (tmp_path / "cut.wav").write_bytes((tmp_path / "clean.wav").read_bytes()[:-4000])
    method, together = Method(settings=Settings(), model=None, voices=None, channel=None, raw=None), Barrier(3)

    def label(name):
        job = Job(tmp_path / f"{name}.wav", name, method)
        return run_job(job, show=lambda _: together.wait(60)).warnings

    with ThreadPoolExecutor(3) as threads:
        odd, cut, clean = threads.map(label, ["odd", "cut", "clean"])
    assert (len(odd), len(cut), clean) == (1, 1, [])
    assert "odd.wav: some samples are NaN" in odd[0]
    assert "cut.wav is cut short" in cut[0]


@pytest.fixture
def dask(tmp_path):
    """Starts a scheduler, or a worker of that name."""
    port, processes = free_port(), []

    def launch(worker=None, **options):
        role = ["worker", launch.address, "--name", worker, "--nthreads", "1", "--no-nanny"]
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *(role if worker else ["scheduler", "--port", str(port)]), *loopback]
        processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path, **options))
        if not worker:
            Client(launch.address, timeout=60, set_as_default=False).close()
        return processes[-1]

    launch.address = f"tcp://127.0.0.1:{port}"
    yield launch
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def cluster(dask):
    _, doomed, _ = dask(), dask("a"), dask("b")
    with Client(dask.address, timeout=60) as client:
        client.wait_for_workers(2, timeout=60)
        yield dask.address, client, doomed


def test_no_workers_a_worker_without_the_package_and_a_dead_scheduler_get_a_line_each(dask, talk_file, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import sys\nsys.modules['lcm_stream'] = None\n")
    without = os.environ | {"PYTHONPATH": str(tmp_path)}
    scheduler = dask(env=without)  # It has no need of the package.

    def last_words(mishap):
        replay = start("replay", talk_file, "--scheduler", dask.address)
        assert "has no workers; waiting" in replay.stderr.readline()
        culprit = mishap()
        (line,) = replay.communicate(timeout=90)[1].splitlines()
        assert replay.returncode == 1
        return line, culprit

    line, worker = last_words(lambda: dask("a", env=without))
    assert "each needs this release of lcm-stream" in line
    worker.kill()
    assert f"{dask.address} has gone" in last_words(scheduler.kill)[0]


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

    cli("train", *small, "--out", tmp_path / "local" / "model.npz", "--jobs", 1)
    cli("diarize", archive, "--out", tmp_path / "local", "--jobs", 1)
    cli("replay", archive, "--events", tmp_path / "local", "--jobs", 1)
    assert len(contents(tmp_path / "local")) == 13
    assert contents(tmp_path / "remote") == contents(tmp_path / "local")
