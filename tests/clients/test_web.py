"""The page, in a real browser."""

import http.client
import json
from contextlib import contextmanager

import pytest
import soundfile
from selenium.webdriver import Keys

from lcm_stream.files.labels.readers import read_labels
from tests.support.audio import RATE, conversation, der
from tests.support.browser import open_browser
from tests.support.processes import Daemon, refused, start, wait_for

NAME = "<img src=x onerror=alert(1)> Zoë"


@contextmanager
def page_for(daemon):
    with start("web", "--port", 0, "--publish", daemon.publish, "--ingest", daemon.ingest) as server:
        try:
            yield server.stdout.readline().split()[-1]
        finally:
            server.kill()
        assert "Traceback" not in server.stderr.read()


def values(browser, selector, expression="textContent"):
    return browser.execute_script(
        f"return [...document.querySelectorAll(arguments[0])].map(e => e.{expression})", selector
    )


def test_following_renaming_reloading_restarting_and_downloading(tmp_path):
    with (
        Daemon("--state", tmp_path / "state") as daemon,
        page_for(daemon) as address,
        open_browser(tmp_path) as browser,
    ):
        browser.get(address)
        assert "No stream yet" in browser.find_element("id", "empty").text
        with daemon.sender("team <b>call") as sender:
            sender.send(conversation()[: 12 * RATE])
            wait_for(lambda: values(browser, "#now") == ["Speaking now: S2"] and values(browser, "#clock") == ["0:12"])
            assert values(browser, ".track .final")
            assert values(browser, ".track .provisional")
            browser.find_elements("css selector", "#people input")[1].send_keys(NAME, Keys.ENTER)
            wait_for(lambda: values(browser, "#now") == [f"Speaking now: {NAME}"])
            assert values(browser, "img, b") == []

            browser.refresh()
            daemon.kill()
            wait_for(lambda: "not answering" in values(browser, "#hint")[0])
            daemon.start()
            sender.send(conversation()[12 * RATE :])
        wait_for(lambda: values(browser, "#now") == ["Ended"])
        assert values(browser, "#people input", "value") == ["", NAME, ""]
        browser.find_elements("css selector", "#people input")[2].send_keys("Al", Keys.ENTER)
        wait_for(
            lambda: any(event.get("name") == "Al" for event in daemon.control().snapshot("team <b>call")["events"])
        )

        browser.find_element("id", "download").click()
        turns = read_labels(wait_for(lambda: next(tmp_path.glob("*.rttm"), None))).turns
        assert der(turns) < 10
        assert all(
            url.startswith(address)
            for url in browser.execute_script("return performance.getEntriesByType('resource').map(r => r.name)")
        )


def test_the_browsers_microphone(daemon, tmp_path):
    soundfile.write(tmp_path / "voice.wav", conversation(), RATE)
    fake = [
        "--use-fake-ui-for-media-stream",
        "--use-fake-device-for-media-stream",
        f"--use-file-for-fake-audio-capture={tmp_path / 'voice.wav'}",
    ]
    with page_for(daemon) as address, open_browser(tmp_path, *fake) as browser:
        browser.get(address)
        browser.find_element("id", "microphone").click()
        wait_for(lambda: values(browser, "#now") == ["Speaking now: S2"])
        browser.find_element("id", "microphone").click()
        wait_for(lambda: values(browser, "#now") == ["Ended"])
        assert values(browser, "#message", "hidden") == [True]


@pytest.fixture
def ask(daemon):
    with page_for(daemon) as address:
        host = address.split("/")[2]

        def request(path, body=None, **headers):
            connection = http.client.HTTPConnection(host)
            connection.request(
                "POST" if body else "GET", path, body, {name.replace("_", "-"): text for name, text in headers.items()}
            )
            return connection.getresponse().status

        request.port = host.split(":")[1]
        yield request


def test_other_origins_and_bad_requests_are_refused(ask):
    naming = json.dumps({"stream": "a", "speaker": "S1", "name": "Ann"})
    assert ask("/view") == ask("/", Sec_Fetch_Site="cross-site") == 200
    for foreign in (
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Host": "other.example"},
        {"Sec_Fetch_Site": "same-site"},
    ):
        assert ask("/view", **foreign) == ask("/name", naming, **foreign) == ask("/microphone", **foreign) == 403
    assert (
        ask("/name", naming)
        == ask("/name", "[")
        == ask("/name", "[]")
        == ask("/view?span=x")
        == ask("/download")
        == 400
    )
    assert "in use" in refused("web", "--port", ask.port)
