"""The page, in a real browser."""

import json
from contextlib import contextmanager

import docx
import numpy as np
import pytest
import soundfile
from selenium.webdriver import ActionChains, Keys

from lcm_stream.files.labels.readers import read_labels
from tests.support.audio import RATE, conversation, der
from tests.support.browser import open_browser
from tests.support.processes import Daemon, refused, wait_for
from tests.support.proxy import Proxy
from tests.support.web import web_server
from tests.support.words import WHISPER

NAME = "<img src=x onerror=alert(1)> Zoë"
DROP = """
const [name, size] = arguments, dataTransfer = new DataTransfer();
dataTransfer.items.add(new File(["This is no audio.".repeat(100)], name));
if (size) Object.defineProperty(dataTransfer.files[0], "size", { value: size });
document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
"""
MUTE = """
for (const name of ["getUserMedia", "getDisplayMedia"]) {
  const open = navigator.mediaDevices[name].bind(navigator.mediaDevices);
  navigator.mediaDevices[name] = async (wishes) => {
    const device = await open(wishes);
    device.getAudioTracks()[0].enabled = false;
    return device;
  };
}
"""
A_TONE_ON_THE_RIGHT = """
navigator.mediaDevices.getUserMedia = async () => {
  const context = new AudioContext(), tone = context.createOscillator(), sides = context.createChannelMerger(2);
  const { stream } = tone.connect(sides, 0, 1).connect(context.createMediaStreamDestination());
  tone.start();
  return stream;
};
MediaStreamTrack.prototype.getSettings = () => ({});
frames_made = 0;
import("./connection.js").then(({ Connection: { prototype } }) => {
  const send = prototype.send;
  prototype.send = function (samples) {
    frames_made += samples.length;
    send.call(this, samples);
  };
});
"""


class Page:
    def __init__(self, browser, folder):
        self.browser, self.folder = browser, folder

    def open(self, server):
        self.browser.get(f"http://{server.host}/")

    def word(self, text):
        script = (
            "return [...document.querySelectorAll('[data-word]')].find(e => e.textContent.startsWith(arguments[0]))"
        )
        return wait_for(lambda: self.browser.execute_script(script, text))

    def choose(self, button, text):
        self.find(button).click()
        self.pick(text)

    def values(self, selector, expression="textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map(e => e.{expression})"
        return self.browser.execute_script(script, selector)

    def find(self, selector, index=0):
        """The element, once it can be seen."""
        visible = self.browser.find_elements
        return wait_for(lambda: [e for e in visible("css selector", selector)[index:][:1] if e.is_displayed()])[0]

    def wait_until(self, selector, expected, expression="textContent"):
        wait_for(lambda: self.values(selector, expression) == expected)

    def press(self, *keys, holding=None):
        actions = ActionChains(self.browser)
        (actions.key_down(holding).send_keys(*keys).key_up(holding) if holding else actions.send_keys(*keys)).perform()

    def pick(self, text):
        self.find("#menu button", self.values("#menu bdi").index(text)).click()

    def download(self, text, suffix):
        self.choose("#download", text)
        return wait_for(lambda: next((path for path in self.folder.glob(f"*{suffix}") if path.stat().st_size), None))

    @contextmanager
    def on_a_telephone(self):
        screen = {"width": 375, "height": 667, "deviceScaleFactor": 1, "mobile": True}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        try:
            yield
        finally:
            self.browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})

    def assert_plays(self, click, turn):
        """Click, and see the audio go to the turn's start and run."""
        self.browser.execute_script("heard = []; audio.onseeked = () => heard.push(audio.currentTime)")
        click()
        assert wait_for(lambda: self.browser.execute_script("return heard"))[0] == pytest.approx(turn.start, abs=1)
        wait_for(lambda: self.values("#audio", "currentTime")[0] > turn.start + 0.2)


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("browser")
    soundfile.write(folder / "voice.wav", conversation(), RATE)
    fake = ("--use-fake-ui-for-media-stream", "--use-fake-device-for-media-stream")
    with open_browser(folder, *fake, f"--use-file-for-fake-audio-capture={folder / 'voice.wav'}") as browser:
        yield Page(browser, folder)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """With a daemon of its own, and a recogniser."""
    folder = tmp_path_factory.mktemp("server")
    with web_server(f"ipc://{folder}/i", f"ipc://{folder}/p", *WHISPER, "--voices", folder / "voices") as running:
        yield running


def test_following_renaming_reloading_restarting_and_downloading(page, tmp_path):
    with Daemon("--state", tmp_path / "state") as daemon, web_server(daemon.ingest, daemon.publish) as server:
        page.open(server)
        assert "Drop an audio" in page.find("#welcome").text
        with daemon.sender("team <b>call") as sender:
            sender.send(conversation()[: 12 * RATE])
            page.wait_until("#title, #clock", ["Speaking now: S2", "0:12"])
            assert page.values(".track .final")
            assert page.values(".track .provisional")
            page.find("#people input", 1).send_keys(NAME, Keys.ENTER)
            page.wait_until("#title", [f"Speaking now: {NAME}"])

            page.browser.refresh()
            daemon.kill()
            wait_for(lambda: "not answering" in page.values("#hint")[0])
            daemon.start()
            sender.send(conversation()[12 * RATE :])
        page.wait_until("#title", ["team <b>call"])
        page.wait_until("#people input", ["", NAME, ""], "value")
        assert page.values("img, b") == []
        page.find("#people input", 2).send_keys("Al", Keys.ENTER)
        wait_for(lambda: any(e.get("name") == "Al" for e in daemon.control().snapshot("team <b>call")["events"]))

        turns = read_labels(page.download("RTTM", "call.rttm")).turns
        assert der(turns) < 10
        assert "Al" in {turn.speaker for turn in turns}
        assert b" Al " in server.ask("/download?stream=team+<b>call&format=rttm").body
        page.find("#keep").click()
        page.wait_until(".who", ["S1", NAME, "S1", "Al", NAME, "Al", "S1"])
        fetched = page.browser.execute_script("return performance.getEntriesByType('resource').map(r => r.name)")
        assert {url.split("/")[2] for url in fetched} == {server.host}


def test_a_file_is_played_corrected_and_downloaded(page, server, tmp_path):
    path = tmp_path / "<b>garden.aiff"  # Chromium cannot decode AIFF.
    soundfile.write(path, conversation()[: 21 * RATE], RATE)
    page.open(server)
    page.browser.find_element("id", "file").send_keys(str(path))
    page.wait_until("#title", ["<b>garden"])
    wait_for(lambda: "tomatoes" in "".join(page.values(".said")))
    page.wait_until(".who", ["S1", "S2", "S1", "S3"])
    turns = read_labels(page.download("RTTM", "garden.rttm")).turns
    page.assert_plays(page.find(".track i", 1).click, turns[2])
    page.wait_until("#audio", [True], "paused")
    assert page.values("#audio", "currentTime")[0] < turns[3].end - 1

    page.find("#people input").send_keys(NAME, Keys.ENTER)
    page.wait_until(".who", [NAME, "S2", NAME, "S3"])
    page.find("#people button", 2).click()
    page.pick("S2")
    page.wait_until(".who", [NAME, "S2", NAME, "S2"])
    page.find(".who").click()
    page.press(Keys.DOWN, Keys.ENTER)
    page.wait_until(".who", ["S4", "S2", NAME, "S2"])
    page.assert_plays(lambda: page.press(Keys.DOWN), turns[1])
    page.press(Keys.SPACE, "1")
    page.wait_until(".who", ["S4", NAME, "S2"])

    page.browser.refresh()
    page.wait_until(".who", ["S4", NAME, "S2"])
    assert page.values("#turns [aria-current]", "dataset.index") == ["1"]
    page.press("zzz", holding=Keys.CONTROL)
    page.wait_until(".who", [NAME, "S2", NAME, "S3"])
    page.find("#redo").click()
    page.wait_until(".who", [NAME, "S2", NAME, "S2"])
    paragraphs = page.download("Text", "garden.txt").read_text().split("\n\n")
    assert [paragraph.split(": ")[0] for paragraph in paragraphs] == [NAME, "S2", NAME, "S2"]
    assert "tomatoes" in paragraphs[1]
    assert page.values("img, b") == []

    page.word("tomatoes").click()
    page.wait_until(".playing[data-word]", ["tomatoes."])
    page.press("e")
    page.press("<b>beans</b>.", Keys.ENTER)
    page.word("<b>beans</b>.")
    page.word("which").click()
    page.pick("A new speaker")
    page.wait_until(".who", [NAME, "S2", "S4", NAME, "S2"])
    assert page.values(".said")[2].startswith("which rules out")
    page.word("which").click()
    page.pick("Play from here")
    wait_for(lambda: page.values("[aria-current] .who") == [NAME] and page.values("[aria-current] .playing"))
    page.press(Keys.SPACE, "+", Keys.END)
    wait_for(lambda: page.values("#scroller", "scrollLeft")[0] > 0)
    page.choose("#people button", "Save this voice, to name it next time")
    page.wait_until("#toast-text", ["The voice is saved."])

    with page.on_a_telephone():
        assert page.values("html", "scrollWidth") == [375]
        assert page.values("#turns", "clientHeight")[0] > 400

    page.choose("#more", "Rename…")
    page.press("Allotment", Keys.ENTER)
    page.wait_until("#title", ["Allotment"])
    page.find("#choices a").click()
    page.find("#search").send_keys("OUT THE <b>BEANS")
    page.wait_until(".meeting bdi", ["Allotment"])
    wait_for(lambda: "rules out the <b>beans</b>" in page.values(".excerpt")[0])
    assert page.values("img, b") == []
    page.choose(".meeting button", "Delete…")
    page.press(Keys.ENTER)  # A slip keeps it.
    page.choose(".meeting button", "Delete…")
    page.find("#deleting .danger").click()
    page.find("#no-match")


def test_a_bad_or_huge_file_gets_a_message(page, server):
    page.open(server)
    page.browser.execute_script(DROP, "film.mkv", 3 << 30)
    assert "film.mkv cannot be opened: it has 3 GiB, and an upload can have 2 GiB" in page.find("#message").text
    page.browser.execute_script(DROP, "<b>notes.wav", 0)
    assert "<b>notes.wav is not" in page.find("#failure").text
    page.choose("#more", "Delete…")
    page.find("#deleting .danger").click()
    page.find("#welcome")
    page.browser.execute_script(DROP, "alone.rttm", 0)
    assert "together with its recording" in page.find("#message").text


def test_a_meeting_is_recorded_killed_reopened_corrected_and_downloaded(page, tmp_path):
    arguments = ("--no-daemon", "--meetings", tmp_path, *WHISPER)
    with Daemon() as daemon:
        with web_server(daemon.ingest, daemon.publish, *arguments) as server:
            page.open(server)
            page.find("header [data-source=microphone]").click()
            # On a busy machine the browser drops some audio, so no particular word is expected.
            wait_for(lambda: len(page.values("[data-word]")) > 3, 200)
            page.find("#people input").send_keys("Ann", Keys.ENTER)
            wait_for(lambda: "Ann" in next(tmp_path.glob("*/events.jsonl")).read_text())
            heard = page.values("[data-word]")
        assert server.process.wait() == -9
    with web_server(daemon.ingest, daemon.publish, *arguments) as server:
        page.open(server)
        page.find(".meeting a").click()
        wait_for(lambda: list(tmp_path.glob("*/words.jsonl")), 200)
        page.wait_until("#progress", [True], "hidden")
        assert page.values("[data-word]")[: len(heard)] == heard
        ActionChains(page.browser).double_click(page.find("[data-word]")).perform()
        page.press("Salutations", Keys.ENTER)
        page.word("Salutations")
        title, _, first, *_ = docx.Document(page.download("Word, with times", ".docx")).paragraphs
        assert title.text.startswith("Microphone")
        assert first.text[10:].startswith(" Ann: Salutations")
        page.find(".when").click()
        wait_for(lambda: page.values("#audio", "currentTime")[0] > 1)
        assert page.values("#message, #failure", "hidden") == [True, True]


def test_the_microphone_outlives_a_dropped_connection_and_needs_no_count_of_channels(page, tmp_path):
    with (
        web_server(f"ipc://{tmp_path}/i", f"ipc://{tmp_path}/p", "--meetings", tmp_path) as server,
        Proxy(server.host) as proxy,
    ):
        page.open(proxy)
        page.browser.execute_script(A_TONE_ON_THE_RIGHT)
        page.find("header [data-source=microphone]").click()
        wait_for(lambda: page.values("#clock")[0] >= "0:01")
        with proxy.down():
            page.find("#reconnecting")
            made = page.browser.execute_script("return frames_made")
            wait_for(lambda: page.browser.execute_script("return frames_made") > made + 20_000)
            page.find("#stop").click()
        page.find("#undo")
        assert page.values("#message, #failure, #reconnecting", "hidden") == [True] * 3
        seconds = page.browser.execute_script("return frames_made / new AudioContext().sampleRate")
        (path,) = tmp_path.glob("*/audio.wav")
        wait_for(lambda: soundfile.info(path).duration == pytest.approx(seconds, abs=0.001))
    assert np.abs(soundfile.read(path)[0]).max() > 0.3


def test_a_tabs_sound_is_kept_even_if_the_page_is_left(page, server):
    page.open(server)
    page.find("header [data-source=tab]").click()
    wait_for(lambda: page.values("#choices .running") and page.values("#clock")[0] >= "0:01")
    page.browser.refresh()
    wait_for(lambda: page.values("#title")[0].startswith("Tab ") and (page.values("#audio", "duration")[0] or 0) >= 1)


@pytest.mark.parametrize(("source", "advice"), [("microphone", "the browser using"), ("tab", "the tab playing")])
def test_a_silent_source_in_the_browser_gets_its_own_advice(page, server, source, advice):
    page.open(server)
    page.browser.execute_script(MUTE)
    page.find(f"header [data-source={source}]").click()
    wait_for(lambda: "input is silent" in page.values("#hint")[0])
    assert advice in page.values("#hint")[0]
    page.find("#stop").click()


def test_other_origins_and_bad_requests_are_refused(server):
    def ask(path, body=None, **headers):
        return server.ask(path, body, headers={name.replace("_", "-"): text for name, text in headers.items()}).status

    naming = json.dumps({"stream": "a", "speaker": "S1", "name": "Ann"})
    assert ask("/view") == ask("/", Sec_Fetch_Site="cross-site") == 200
    for foreign in (
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Host": "other.example"},
        {"Sec_Fetch_Site": "same-site"},
    ):
        assert ask("/view", **foreign) == ask("/name", naming, **foreign) == ask("/microphone", **foreign) == 403
        assert ask("/meetings", "x", **foreign) == ask("/meetings/a/audio", **foreign) == 403
    assert (
        ask("/name", naming)
        == ask("/name", "[")
        == ask("/name", "[]")
        == ask("/view?span=x")
        == ask("/download")
        == 400
    )
    assert "in use" in refused("web", "--port", server.host.split(":")[1])
