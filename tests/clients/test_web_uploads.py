"""POST /v1/diarize, and who may use the server at all. Nothing here needs a daemon."""

import gzip
import io
import json
import os
import signal
import socket
from contextlib import ExitStack

import psutil
import pytest
import soundfile
import websocket

from lcm_stream import Settings, diarize
from lcm_stream.clients.web.limits import MAX_UPLOAD_BYTES, MAX_UPLOADS, REQUESTS_IN_A_BURST
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.labels.writers import FORMATS
from tests.support.audio import RATE, conversation
from tests.support.processes import patched_command, refused, wait_for
from tests.support.web import until_closed, web_server

SPEECH = conversation()[: 12 * RATE]
TOKEN, FRIEND = "0123456789abcdef", "https://friend.example"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
EXPECT = "Expect: 100-continue\r\n"
FORM = {"Content-Type": "multipart/form-data; boundary=edge"}


def alone(folder, *arguments, **options):
    environment = os.environ | {"TMPDIR": str(folder)}
    return web_server(f"ipc://{folder}/i", f"ipc://{folder}/p", "--no-daemon", *arguments, env=environment, **options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("server")


@pytest.fixture(scope="module")
def server(folder):
    with alone(folder) as running:
        yield running


@pytest.fixture(scope="module")
def guarded(folder):
    (folder / "token").write_text(f"\ufeff{TOKEN}\r\n")  # As Notepad saves it.
    with alone(folder, "--token-file", folder / "token", "--allow-origin", "HTTPS://Friend.example:443/") as running:
        yield running


def wav(samples):
    soundfile.write(file := io.BytesIO(), samples, RATE, "FLOAT", format="WAV")
    return file.getvalue()


def part(disposition, content):
    return f"--edge\r\nContent-Disposition: form-data; {disposition}\r\n\r\n".encode() + content + b"\r\n"


def code_of(response):
    return response.status, json.loads(response.body)["code"]


def begin_upload(server, size, more=""):
    host, port = server.host.split(":")
    link = socket.create_connection((host, int(port)), timeout=30)
    link.sendall(f"POST /v1/diarize HTTP/1.1\r\nHost: {server.host}\r\nContent-Length: {size}\r\n{more}\r\n".encode())
    return link


def test_a_body_a_form_and_raw_pcm_give_what_the_library_gives(server, folder):
    turns = diarize(SPEECH, RATE, Settings(speakers=2))
    form = part('name="file"; filename="Zoë; Bo; Cy.wav"', wav(SPEECH)) + b"--edge--\r\n"
    raw = gzip.compress(SPEECH.tobytes())
    for query, body, headers, kind, name in [
        ("", wav(SPEECH), {}, "json", "recording"),
        ("&format=rttm", form, FORM, "rttm", "Zoë; Bo; Cy"),
        ("&format=textgrid&name=a&sample_rate=16000&encoding=f32", raw, {"Content-Encoding": "gzip"}, "textgrid", "a"),
    ]:
        response = server.ask(f"/v1/diarize?speakers=2{query}", body, headers=headers)
        assert response.body.decode() == FORMATS[kind].render(Labels(name, turns, 12.0))
        assert response.headers["Content-Disposition"].endswith(FORMATS[kind].suffix)
    assert turns
    assert not list(folder.glob("lcm-stream-*"))


def test_a_picture_and_the_warnings_for_a_file_that_is_cut_short(server):
    response = server.ask("/v1/diarize?format=png", wav(SPEECH)[: 4 * RATE * 5])
    assert (response.headers["Content-Type"], response.body[:4]) == ("image/png", b"\x89PNG")
    assert json.loads(response.headers["Lcm-Stream-Warnings"])[0].startswith("the upload is cut short")


def test_bad_uploads_are_refused_in_words(server, folder):
    response = server.ask("/v1/diarize", b"This is no audio." * 100)
    assert response.status == 400
    assert "the upload" in json.loads(response.body)["message"]
    assert str(folder).encode() not in response.body
    for query in ("format=doc", "speakers=0", "model=neural", "channel=left", "encoding=mulaw", "name=a%0Ab"):
        assert server.ask(f"/v1/diarize?{query}", b"x").status == 400, query
    file, field = part('name="file"; filename="a.wav"', b"x"), part('name="format"', b"rttm")
    for body in (b"", b"--edge--\r\n", file, field + file + b"--edge--\r\n", file + field + b"--edge--\r\n"):
        assert code_of(server.ask("/v1/diarize", body, headers=FORM)) == (400, "bad_message"), body
    assert code_of(server.ask("/v1/diarize")) == code_of(server.ask("/v1/other")) == (404, "not_found")
    assert code_of(server.ask("/v1/listen")) == (400, "bad_message")


def test_too_large_and_too_many_are_refused_before_the_body_comes(server, folder):
    for size, more, status in [(1, "", b"413"), (1, EXPECT, b"413"), (0, EXPECT, b"100")]:
        with begin_upload(server, MAX_UPLOAD_BYTES + size, more) as link:
            assert link.recv(12) == b"HTTP/1.1 " + status
    wait_for(lambda: not list(folder.glob("lcm-stream-*")))
    with ExitStack() as stack:
        for _ in range(MAX_UPLOADS):
            stack.enter_context(begin_upload(server, 1000))
        wait_for(lambda: len(list(folder.glob("lcm-stream-*"))) == MAX_UPLOADS)
        assert code_of(server.ask("/v1/diarize", b"x")) == (503, "busy")
    wait_for(lambda: not list(folder.glob("lcm-stream-*")))


def test_an_upload_that_stalls_or_grows_past_the_limit_is_refused_and_removed(tmp_path):
    patch = "from lcm_stream.clients.web import limits; limits.STALL_SECONDS = 1; limits.MAX_UPLOAD_BYTES = 5000"
    with alone(tmp_path, command=patched_command(tmp_path, patch)) as server:
        with begin_upload(server, 1000) as link:
            link.sendall(b"x" * 999)
            assert link.recv(12) == b"HTTP/1.1 408"
        undeclared = iter([b"x" * 5001])
        assert code_of(server.ask("/v1/diarize", undeclared)) == (413, "too_large")
        packed = gzip.compress(bytes(5001))
        assert code_of(server.ask("/v1/diarize", packed, headers={"Content-Encoding": "gzip"})) == (413, "too_large")
        assert not list(tmp_path.glob("lcm-stream-*"))


def test_work_stops_when_its_client_leaves(server, folder):
    body = wav(SPEECH)
    with begin_upload(server, len(body)) as link:
        link.sendall(body)
        job = wait_for(lambda: [c for c in psutil.Process(server.process.pid).children() if "-P" in c.cmdline()])[0]
        job.suspend()  # So that it cannot just finish.
    wait_for(lambda: not job.is_running() and not list(folder.glob("lcm-stream-*")))


@pytest.mark.parametrize("ending", ["SIGHUP", "SIGKILL"])
def test_an_upload_and_its_work_go_with_the_server(ending, tmp_path):
    body = wav(SPEECH)
    with alone(tmp_path) as server, begin_upload(server, len(body)) as link:
        link.sendall(body)
        job = wait_for(lambda: [c for c in psutil.Process(server.process.pid).children() if "-P" in c.cmdline()])[0]
        job.suspend()
        server.ask("/")  # By now the job has been given its work.
        server.process.send_signal(getattr(signal, ending))
        assert server.process.wait(60) == (0 if ending == "SIGHUP" else -9)
    if ending == "SIGKILL":
        job.resume()
    wait_for(lambda: not list(tmp_path.glob("lcm-stream-*")))
    wait_for(lambda: not job.is_running() or job.status() == psutil.STATUS_ZOMBIE)


def test_too_many_requests_are_refused_for_a_while(tmp_path):
    with alone(tmp_path) as server:
        assert {server.ask("/v1/other").status for _ in range(REQUESTS_IN_A_BURST)} == {404}
        responses = (server.ask("/v1/other") for _ in range(5000))
        response = next(response for response in responses if response.status != 404)
        assert (code_of(response), response.headers["Retry-After"]) == ((429, "too_fast"), "1")
        wait_for(lambda: server.ask("/v1/other").status == 404)


def handshake(server, path, options=None, **query):
    """The status of a WebSocket's handshake. The bad rate keeps it from needing a daemon."""
    try:
        return until_closed(server.connect(path, options, sample_rate=1, **query)) and 101
    except websocket.WebSocketBadStatusException as error:
        return error.status_code


@pytest.mark.parametrize("path", ["/", "/v1/listen"])
def test_other_sites_get_no_websocket(path, server, guarded):
    assert handshake(server, path) == handshake(server, path, {"suppress_origin": True}) == 101
    for options in ({"origin": FRIEND}, {"origin": "null"}, {"host": "other.example", "suppress_origin": True}):
        assert handshake(server, path, options) == 403
    assert handshake(guarded, path, {"origin": "https://other.example"}, token=TOKEN) == 403
    assert handshake(guarded, path, {"origin": FRIEND}, token=TOKEN) == (403 if path == "/" else 101)


def test_a_token_guards_all_but_the_pages_own_files(guarded):
    for path in ("/", "/v1/listen"):
        assert handshake(guarded, path) == handshake(guarded, path, token=TOKEN[:-1] + "é") == 401
        assert handshake(guarded, path, token=TOKEN) == handshake(guarded, path, {"header": BEARER}) == 101
    for path, body in (("/view", None), ("/download", None), ("/microphone", None), ("/name", b"{}")):
        assert guarded.ask(path, body).status == 401
    assert guarded.ask("/meetings").status == guarded.ask("/meetings/a/audio").status == 401
    assert code_of(guarded.ask("/v1/diarize", b"x")) == (401, "bad_token")
    assert guarded.ask("/").status == guarded.ask("/view", headers=BEARER | {"Host": "box.example"}).status == 200
    assert TOKEN not in guarded.log


def test_an_allowed_site_can_read_the_api_and_nothing_else(server, guarded):
    friend = {"Origin": FRIEND, "Sec-Fetch-Site": "cross-site"}
    preflight = guarded.ask("/v1/diarize", method="OPTIONS", headers=friend)
    response = guarded.ask("/v1/diarize?format=doc", b"x", headers=friend | BEARER)
    assert (preflight.status, response.status) == (204, 400)
    assert preflight.headers["Access-Control-Allow-Origin"] == response.headers["Access-Control-Allow-Origin"] == FRIEND
    for response in (guarded.ask("/view", headers=friend | BEARER), server.ask("/v1/diarize", b"x", headers=friend)):
        assert (response.status, response.headers["Access-Control-Allow-Origin"]) == (403, None)


def test_an_open_address_needs_a_good_token(server, tmp_path):
    taken = ("web", "--no-daemon", "--port", server.host.split(":")[1])  # So that not even a fault can bind it.
    for host in ("0.0.0.0", ""):
        assert "give --token-file" in refused(*taken, "--host", host)
    (tmp_path / "token").write_text("secret")
    assert "16 to 256" in refused(*taken, "--token-file", tmp_path / "token")
    assert "one site" in refused(*taken, "--allow-origin", "*")
