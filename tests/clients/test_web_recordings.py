"""What the server keeps for the page: files, their audio and corrections, and the limits on them."""

import io
import json
import os
import signal

import av
import numpy as np
import psutil
import pytest
import soundfile
import soxr

from lcm_stream import Settings, diarize
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.labels.writers import FORMATS
from tests.support.audio import RATE, conversation, turns_of, voice
from tests.support.processes import patched_command, refused, wait_for
from tests.support.web import finish, texts_until_closed, web_server

SPEECH = conversation()[: 12 * RATE]


@pytest.fixture
def serving(tmp_path):
    """Starts a server whose temporary folder and cache are its own."""
    (tmp_path / "tmp").mkdir()
    environment = os.environ | {"TMPDIR": str(tmp_path / "tmp"), "LCM_STREAM_CACHE": str(tmp_path / "cache")}

    def start(*arguments, daemon=None, **options):
        endpoints = (daemon.ingest, daemon.publish) if daemon else (f"ipc://{tmp_path}/i", f"ipc://{tmp_path}/p")
        return web_server(*endpoints, "--no-daemon", *arguments, env=environment, **options)

    return start


def recordings(server):
    return json.loads(server.ask("/view").body)["recordings"]


def finished(server):
    """The route and the summary of the newest recording, once its work is done."""
    summary = wait_for(lambda: [each for each in recordings(server)[-1:] if not each["stage"]])[0]
    return f"/recordings/{summary['id']}", summary


def nameless_files(server, folder):
    descriptors = f"/proc/{server.process.pid}/fd"
    paths = [os.path.realpath(entry) for entry in os.scandir(descriptors)]
    return [path for path in paths if path.startswith(str(folder / "tmp"))]


def test_a_file_opens_with_its_audio_and_its_corrections_outlast_the_server(serving, tmp_path):
    path = tmp_path / "Zoë's call.aiff"
    soundfile.write(path, soxr.resample(np.stack([SPEECH, SPEECH / 2], 1), RATE, 22_050), 22_050)
    turns = diarize(path, settings=Settings(speakers=2))
    with serving(path, "--speakers", 2) as server:
        route, _ = finished(server)
        assert server.ask(f"{route}/labels?format=json").body.decode() == FORMATS["json"].render(
            Labels("Zoë's call", turns, 12.0)
        )
        whole = server.ask(f"{route}/audio").body
        played, rate = soundfile.read(io.BytesIO(whole))
        assert (played.shape, rate) == (SPEECH.shape, RATE)
        assert np.corrcoef(played[160:], SPEECH[:-160])[0, 1] > 0.95
        part = server.ask(f"{route}/audio", headers={"Range": "bytes=1000-200000"})
        assert (part.status, part.body) == (206, whole[1000:200001])
        assert server.ask(f"{route}/audio", headers={"Range": "bytes=9999999-"}).status == 416
        assert server.ask(route, json.dumps({"type": "rename", "speaker": "S1", "name": "Ann"})).status == 200
        assert server.ask(route, "[").status == server.ask(f"{route}/transcript?format=doc").status == 400
    assert not list((tmp_path / "tmp").iterdir())  # Even though the server was killed.
    (saved,) = (tmp_path / "cache" / "corrections").iterdir()
    assert (saved.stat().st_mode & 0o077, json.loads(saved.read_text())["v"]) == (0, 1)

    with serving() as server:
        server.ask("/recordings?name=other.aiff&speakers=2", path.read_bytes())
        route, _ = finished(server)
        assert b" Ann " in server.ask(f"{route}/labels?format=rttm").body
        assert json.loads(server.ask(route, '{"type": "undo"}').body)["redo"] == "Renamed S1 to Ann"
        wait_for(lambda: len(nameless_files(server, tmp_path)) == 1)
        assert server.ask(route, method="DELETE").status == 204
        assert (server.ask(f"{route}/audio").status, nameless_files(server, tmp_path)) == (404, [])

        saved.write_text("[")
        server.ask("/recordings?name=other.aiff&speakers=2", path.read_bytes())
        assert "earlier corrections" in finished(server)[1]["notes"][0]


def test_separate_channels_reach_the_engine_and_the_downloads_by_every_way_in(serving, daemon):
    call = np.stack([voice("slt")[: 5 * RATE], voice("rms")[: 5 * RATE]], 1)
    with av.open(file := io.BytesIO(), "w", "matroska") as video:  # With a track for each person.
        for track, samples in [(video.add_stream("pcm_f32le", RATE, layout="mono"), own) for own in call.T]:
            frame = av.AudioFrame.from_ndarray(samples[None].copy(), "flt", "mono")
            frame.sample_rate, frame.pts = RATE, 0
            video.mux(track.encode(frame) + track.encode(None))

    def channels_in(response):
        return {turn.get("channel") for turn in json.loads(response.body)["turns"]}

    with serving("--layout", "mix", daemon=daemon) as server:
        assert channels_in(server.ask("/v1/diarize?layout=separate", file.getvalue())) == {1, 2}
        assert channels_in(server.ask("/v1/diarize?layout=separate&track=2", file.getvalue())) <= {None, 1}
        for query, expected in (("?layout=separate", {1, 2}), ("", {None})):
            server.ask(f"/recordings{query}", file.getvalue())
            assert channels_in(server.ask(f"{finished(server)[0]}/labels?format=json")) == expected

        link = server.connect("/microphone", stream="call", rate=RATE, channels=2, layout="separate", keep=1)
        link.send_binary(call.tobytes())
        assert link.recv() == "ready"
        link.close()
        assert channels_in(server.ask(f"{finished(server)[0]}/labels?format=json")) == {1, 2}

        link = server.connect(sample_rate=RATE, channels=2, encoding="f32", layout="separate")
        link.send_binary(call.tobytes())
        assert {turn.channel for turn in turns_of(finish(link))} == {1, 2}


def test_the_limits_refuse_in_words_and_a_recording_survives_its_own(serving, daemon, talk_file, tmp_path):
    patch = "from lcm_stream.clients.web import limits; limits.MAX_RECORDINGS = 2; limits.MAX_KEPT_HOURS = 8 / 3600"
    with serving(talk_file, daemon=daemon, command=patched_command(tmp_path, patch)) as server:
        assert "hours of audio in all" in finished(server)[1]["failure"]
        wait_for(lambda: not psutil.Process(server.process.pid).children() and not nameless_files(server, tmp_path))

        link = server.connect("/microphone", stream="mine", rate=RATE, keep=1)
        for second in np.split(SPEECH[: 9 * RATE], 9):
            link.send_binary(second.tobytes())
        ready, reason = texts_until_closed(link)[0]
        assert (ready, "hours of audio in all" in reason) == ("ready", True)
        content = json.loads(server.ask(finished(server)[0]).body)
        assert content["turns"]
        assert content["hasAudio"]

        response = server.ask("/recordings", b"x")
        assert (response.status, b"close one first" in response.body) == (503, True)

        server.process.send_signal(signal.SIGINT)
        wait_for(lambda: "Not downloaded from the page yet: 'mine'" in server.log)
        assert len(recordings(server)) == 2
        server.process.send_signal(signal.SIGINT)
        assert server.process.wait(60) == 0


def test_a_bad_file_is_refused_in_the_terminal(tmp_path):
    (tmp_path / "notes.wav").write_text("This is no audio." * 100)
    for name in ("notes.wav", "missing.wav"):
        assert name in refused("web", tmp_path / name, "--port", 0, "--no-daemon")
