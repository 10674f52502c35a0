"""The examples for a browser and a telephone run as their first lines say, and docs/web-api.md agrees with the code."""

import base64
import json
import os
import re
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import soundfile
import websocket

from lcm_stream import Diarizer
from lcm_stream.clients.web import limits
from lcm_stream.clients.web.listen import REQUESTS
from lcm_stream.clients.web.messages import HTTP_STATUS
from tests.support.audio import RATE, conversation, of_type
from tests.support.browser import open_browser
from tests.support.processes import Daemon, free_port, wait_for
from tests.support.proxy import Proxy
from tests.support.web import web_server

ROOT = Path(__file__).parents[2]
TOKEN = "0123456789abcdef"


def lines_of(events):
    return [f"{t.start:.2f} {t.end:.2f} {t.speaker}" for final in of_type(events, "final") for t in final.turns]


def with_token(daemon, folder, *arguments):
    (folder / "token").write_text(TOKEN)
    return web_server(daemon.ingest, daemon.publish, "--token-file", folder / "token", *arguments)


def test_a_telephone_call_with_a_loss_a_drop_a_silent_track_and_a_refused_one(tmp_path):
    soundfile.write(tmp_path / "call.raw", conversation()[: 12 * RATE : 2], 8000, "ULAW")
    call, port = (tmp_path / "call.raw").read_bytes(), free_port()

    def send(track, starts):
        for start in starts:
            payload = base64.b64encode(call[start : start + 160]).decode()
            media = {"track": track, "timestamp": str(start // 8), "payload": payload}
            provider.send(json.dumps({"event": "media", "media": media}))

    with Daemon("--idle-timeout", 6) as daemon, with_token(daemon, tmp_path) as server, Proxy(server.host) as proxy:
        command = [sys.executable, ROOT / "examples" / "telephone_bridge.py", f"ws://{proxy.host}", str(port)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | {"TOKEN": TOKEN}) as bridge:
            try:
                assert bridge.stdout.readline() == "ready\n"
                provider = websocket.create_connection(f"ws://127.0.0.1:{port}", timeout=60)
                provider.send(json.dumps({"event": "connected"}))
                provider.send(json.dumps({"event": "start", "start": {"callSid": "CA1", "tracks": ["inbound", "a/b"]}}))
                send("inbound", range(0, 40_000, 160))
                daemon.wait_until_heard(5)
                daemon.sender("clock")
                daemon.events("clock")  # A stream that began after the track fell silent has ended for being idle.
                send("a/b", range(0, 8000, 160))
                send("inbound", range(48_000, 72_000, 160))
                proxy.drop()
                send("inbound", range(72_000, len(call), 160))
                provider.send(json.dumps({"event": "stop"}))
                assert provider.recv() == ""
            finally:
                bridge.kill()
            printed = bridge.stdout.read().splitlines()
    samples, _ = soundfile.read(tmp_path / "call.raw", samplerate=8000, channels=1, subtype="ULAW", dtype=np.float32)
    diarizer = Diarizer(8000)
    events = diarizer.push(samples[:40_000]) + diarizer.skip(1) + diarizer.push(samples[48_000:]) + diarizer.flush()
    assert printed == [f"CA1-inbound {line}" for line in lines_of(events)] != []


def test_another_sites_page_and_our_own_with_a_token(daemon, tmp_path):
    soundfile.write(tmp_path / "voice.wav", conversation(), RATE)
    fake = ["--use-fake-ui-for-media-stream", "--use-fake-device-for-media-stream"]
    site = ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=ROOT / "examples"))
    threading.Thread(target=site.serve_forever, daemon=True).start()
    origin = f"http://127.0.0.1:{site.server_port}"
    with (
        site,
        with_token(daemon, tmp_path, "--allow-origin", origin) as server,
        Proxy(server.host) as proxy,
        open_browser(tmp_path, *fake, f"--use-file-for-fake-audio-capture={tmp_path / 'voice.wav'}") as browser,
    ):
        element = partial(browser.find_element, "id")
        browser.get(f"{origin}/browser_microphone.html")
        site.shutdown()
        element("server").clear()
        element("server").send_keys(f"ws://{proxy.host}")
        element("token").send_keys(TOKEN)
        element("start").click()
        wait_for(lambda: element("now").text.startswith("S"))
        with daemon.control() as control:
            (status,) = control.status()["streams"]
        proxy.drop()
        daemon.wait_until_heard(status["heard"] + 2)
        proxy.drop()
        element("stop").click()
        wait_for(lambda: element("now").text == "Ended")
        assert element("turns").text.splitlines() == lines_of(daemon.events(status["stream"])) != []

        browser.get(f"http://{server.host}/")
        wait_for(lambda: "needs its token" in element("trouble").text)
        browser.get(f"http://{server.host}/?token={TOKEN}")
        wait_for(lambda: browser.find_elements("link text", status["stream"]))[0].click()
        wait_for(lambda: element("title").text == status["stream"])
        assert browser.find_elements("css selector", "#people input")


def test_the_page_of_the_api_has_todays_limits_requests_and_statuses():
    page = (ROOT / "docs" / "web-api.md").read_text()
    stated = [
        f"{limits.MAX_STREAMS} streams",
        f"{limits.MAX_UPLOADS} uploads",
        f"{limits.MAX_UPLOAD_BYTES >> 30} GiB",
        f"{limits.MAX_REQUEST_LENGTH:,} characters",
        f"{limits.REQUESTS_A_SECOND} a second, after a burst of {limits.REQUESTS_IN_A_BURST}",
        f"{limits.STALL_SECONDS} s",
        f"stays open for {limits.RESUME_SECONDS} s",
        f"every {limits.PING_SECONDS} s",
        f"silent for {limits.SILENT_SECONDS} s",
        f"{limits.MAX_READ_AHEAD_BYTES >> 20} MiB",
        *(f"| `{request}` |" for request in REQUESTS),
    ]
    assert [text for text in stated if text not in page] == []
    assert {code: int(status) for code, status in re.findall(r"\| `(\w+)` \| (\d{3}) \|", page)} == HTTP_STATUS
