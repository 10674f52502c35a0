"""What the server does for the page's meetings: taking files in, labelling them again, and keeping them."""

import io
import json
import signal
from urllib.parse import quote

import av
import numpy as np
import pytest
import soundfile
import soxr

from lcm_stream import Settings, Turn, diarize
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.labels.readers import read_labels
from lcm_stream.files.labels.writers import FORMATS
from tests.support.audio import RATE, conversation, turns_of, voice
from tests.support.processes import refused, wait_for
from tests.support.web import finish, texts_until_closed, web_server

SPEECH = conversation()[: 12 * RATE]


FORM = {"Content-Type": "multipart/form-data; boundary=edge"}


@pytest.fixture
def serving(tmp_path):
    def start(*arguments, daemon=None):
        endpoints = (daemon.ingest, daemon.publish) if daemon else (f"ipc://{tmp_path}/i", f"ipc://{tmp_path}/p")
        return web_server(*endpoints, "--no-daemon", "--meetings", tmp_path / "kept", *arguments)

    return start


def form(*files):
    head = '--edge\r\nContent-Disposition: form-data; name="file"; filename="{}"\r\n\r\n'
    return b"".join(head.format(name).encode() + content + b"\r\n" for name, content in files) + b"--edge--\r\n"


def listed(server):
    return [meeting["id"] for meeting in json.loads(server.ask("/meetings").body)["meetings"]]


def finished(server, name):
    """The route of a meeting, once its work is done."""

    def summary():
        return json.loads(server.ask(f"/view?meeting={quote(name)}").body)["meeting"]

    wait_for(lambda: not summary()["stage"], 120)
    assert summary()["failure"] is None
    return f"/meetings/{quote(name)}"


def uploaded(server, *files, query=""):
    return finished(server, json.loads(server.ask(f"/meetings{query}", form(*files), headers=FORM).body)["id"])


def test_a_file_becomes_a_meeting_that_outlasts_the_server_and_the_file(serving, tmp_path):
    path = tmp_path / "Zoë's call.aiff"
    soundfile.write(path, soxr.resample(np.stack([SPEECH, SPEECH / 2, SPEECH / 4], 1), RATE, 22_050), 22_050)
    turns = diarize(path, settings=Settings(speakers=2))
    with serving(path, "--speakers", 2) as server:
        (name,) = listed(server)
        route = finished(server, name)
        expected = FORMATS["json"].render(Labels("Zoë's call", turns, 12.0))
        assert server.ask(f"{route}/labels?format=json").body.decode() == expected
        whole = server.ask(f"{route}/audio").body
        played, rate = soundfile.read(io.BytesIO(whole))
        assert (played.shape, rate) == (SPEECH.shape, RATE)
        assert np.corrcoef(played, SPEECH)[0, 1] > 0.95
        part = server.ask(f"{route}/audio", headers={"Range": "bytes=1000-200000"})
        assert (part.status, part.body) == (206, whole[1000:200001])
        assert server.ask(route, json.dumps({"type": "rename", "speaker": "S1", "name": "Ann"})).status == 200
        assert server.ask(route, "[").status == server.ask(f"{route}/transcript?format=doc").status == 400
        assert b"--voices" in server.ask(f"{route}/voice", '{"speaker": "S1"}').body
    folder, content = tmp_path / "kept" / name, path.read_bytes()
    path.unlink()
    assert (folder.stat().st_mode & 0o077, soundfile.info(folder / "audio.wav").channels) == (0, 3)

    with serving() as server:
        assert uploaded(server, ("other.aiff", content), query="?speakers=2") == route
        assert b" Ann " in server.ask(f"{route}/labels?format=rttm").body
        assert json.loads(server.ask(route, '{"type": "undo"}').body)["redo"] == "Renamed S1 to Ann"
        (folder / "corrections.json").write_text("[")
        assert b"corrections.json" in server.ask(route).body
        assert server.ask(route, method="DELETE").status == 204
        assert (server.ask(f"{route}/audio").status, list(folder.parent.iterdir())) == (404, [])


def test_audio_opens_with_its_labels_or_transcript_and_keeps_its_words_when_labelled_again(serving, tmp_path):
    soundfile.write(path := tmp_path / "talk.wav", SPEECH, RATE)
    (tmp_path / "talk.json").write_text(FORMATS["json"].render(Labels("talk", [Turn(0, 11, "S7", name="Ann")])))
    said = [
        {"start": 1, "end": 6, "text": "Good morning.", "speaker": "Bo"},
        {"start": 7, "end": 9, "text": "It is dark.", "speaker": "Bo"},
    ]
    with serving(path, tmp_path / "talk.json") as server:
        route = finished(server, *listed(server))
        assert server.ask(f"{route}/labels?format=audacity").body == b"0.000000\t11.000000\tAnn\n"

        route = uploaded(
            server, ("talk.wav", path.read_bytes()), ("talk.json", json.dumps({"segments": said}).encode())
        )
        assert server.ask(f"{route}/transcript?format=txt").body == b"Bo: Good morning. It is dark.\n"
        assert server.ask(f"{route}/labels", '{"model": "/etc/passwd"}').status == 400
        assert server.ask(f"{route}/labels", '{"speakers": 2}').status == 204
        finished(server, route.rpartition("/")[2])
        assert server.ask(f"{route}/transcript?format=txt").body == b"S1: Good morning.\n\nS2: It is dark.\n"

        response = server.ask("/meetings", form(("a.wav", b"x"), ("notes.json", b"[")), headers=FORM)
        assert (response.status, response.body[:10], len(listed(server))) == (400, b"notes.json", 2)
    assert not list((tmp_path / "kept").rglob("*upload*"))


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
            route = uploaded(server, ("call.mkv", file.getvalue()), query=query)
            assert channels_in(server.ask(f"{route}/labels?format=json")) == expected

        link = server.connect("/microphone", stream="call", rate=RATE, channels=2, layout="separate")
        link.send_binary(call.tobytes())
        assert "run" in json.loads(link.recv())
        link.close()
        assert channels_in(server.ask(f"{finished(server, listed(server)[0])}/labels?format=json")) == {1, 2}

        link = server.connect(sample_rate=RATE, channels=2, encoding="f32", layout="separate")
        link.send_binary(call.tobytes())
        assert {turn.channel for turn in turns_of(finish(link))} == {1, 2}


def test_a_recording_cannot_be_deleted_and_is_finished_when_the_terminal_closes(serving, daemon, tmp_path):
    with serving(daemon=daemon) as server:
        link = server.connect("/microphone", stream="mine", rate=RATE)
        for second in np.split(SPEECH, 12):
            link.send_binary(second.tobytes())
        wait_for(lambda: json.loads(link.recv())["frames"] == len(SPEECH))
        (name,) = listed(server)
        assert b"stop the recording" in server.ask(f"/meetings/{name}", method="DELETE").body
        server.process.send_signal(signal.SIGHUP)
        texts_until_closed(link)
        assert server.process.wait(60) == 0
    labels = read_labels(tmp_path / "kept" / name / "labels.json")
    assert (labels.duration, soundfile.info(tmp_path / "kept" / name / "audio.wav").duration) == (12, 12)
    assert labels.turns


def test_a_bad_file_is_refused_in_the_terminal(tmp_path):
    (tmp_path / "notes.wav").write_text("This is no audio." * 100)
    for name in ("notes.wav", "missing.wav"):
        assert name in refused("web", tmp_path / name, "--port", 0, "--no-daemon")
