"""Running Whisper: its options, its languages and its download."""

import hashlib
import json
import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from lcm_stream import LcmStreamError
from lcm_stream.clients.words import recording
from lcm_stream.clients.words.model import load_whisper
from lcm_stream.clients.words.whisper import Whisper
from tests.support.audio import RATE, conversation
from tests.support.processes import cli
from tests.support.words import TINY_EN

GREETING = conversation()[: 3 * RATE]
COMMIT = "a" * 40


def text_of(cues):
    return "".join(cue.text for cue in cues)


def test_a_prompt_sets_a_spelling():
    samples = conversation()[7 * RATE : 13 * RATE]
    plain, prompted = (Whisper(str(TINY_EN), None, 1, 1, prompt) for prompt in (None, "Three hours, four hours"))
    assert "3 hours" in text_of(plain.recognise(samples))
    assert "three hours" in text_of(prompted.recognise(samples)).lower()


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"device": "gpu"}, "cpu, cuda"), ({"device": "cuda:63"}, "GPUs"), ({"prompt": "a" * 2001}, "most")],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(LcmStreamError, match=cause):
        Whisper(str(TINY_EN), None, 1, 1, **options)


class Multilingual:
    """The real English network, which takes the language that it is asked for out of each prompt."""

    is_multilingual = True

    def __init__(self, model, guesses):
        self._network, self._tokens, self._guesses, self.asked = model.model, model.hf_tokenizer, iter(guesses), []

    def __getattr__(self, name):
        return getattr(self._network, name)

    def detect_language(self, _):
        return [[(f"<|{code}|>", probability) for code, probability in next(self._guesses).items()]]

    def generate(self, encoded, prompts, **options):
        *before, language, _ = prompts[0]
        self.asked.append(self._tokens.id_to_token(language))
        return self._network.generate(encoded, [before], **options)


def test_the_language_changes_with_a_sure_guess_or_a_likely_one_that_rules_the_last_out(monkeypatch):
    model = load_whisper(str(TINY_EN), "auto", 1)
    guesses = [{"de": 0.9}, {"cy": 0.4, "de": 0.01}, {"nl": 0.6, "de": 0.3}, {"fa": 0.7, "de": 0.004}]
    model.model = network = Multilingual(model, [*guesses, {"en": 0.85, "fa": 0.1}, {"cy": 0.4}])
    monkeypatch.setattr("lcm_stream.clients.words.whisper.load_whisper", lambda *_: model)
    first = Whisper("any", None, 1, 1)
    found = [next(each.recognise(GREETING)).extra["language"] for each in (*[first] * 5, first.for_another_stream())]
    assert found == ["de", "de", "de", "fa", "en", "cy"]
    assert network.asked == [f"<|{language}|>" for language in found]


@given(st.integers(0, 40), st.integers(0, 2000))
def test_sections_hold_every_sample_once_with_its_time(blocks, start):
    signal = np.arange(blocks * RATE // 2, dtype=np.float32)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(recording, "SECTION", 4)
        patch.setattr(recording, "_SEARCH", 2)
        found = list(recording.sections(signal.reshape(blocks, RATE // 2), start / 100))
    assert np.array_equal(np.concatenate([signal[:0], *(samples for _, samples in found)]), signal[start * 160 :])
    assert all(samples[0] == round(time * RATE) and len(samples) <= 4.5 * RATE for time, samples in found)


class Hub(BaseHTTPRequestHandler):
    """As much of Hugging Face's hub as a download needs."""

    def do_GET(self):
        files = [path for path in TINY_EN.iterdir() if path.is_file()]
        if "/resolve/" in self.path:
            body = (TINY_EN / self.path.rpartition("/")[2]).read_bytes()
        elif "/tree/" in self.path:
            entries = [{"type": "file", "path": f.name, "size": f.stat().st_size, "oid": COMMIT} for f in files]
            body = json.dumps(entries).encode()
        else:
            body = json.dumps({"id": "a/b", "sha": COMMIT, "siblings": [{"rfilename": f.name} for f in files]}).encode()
        self.send_response(200)
        etag = hashlib.sha1(self.path.encode()).hexdigest()
        for name, value in {"Content-Length": len(body), "ETag": f'"{etag}"', "X-Repo-Commit": COMMIT}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body)

    do_HEAD = do_GET

    def log_message(self, *_):
        self.server.paths.append(self.path)


def test_the_default_model_is_downloaded_once_in_view_even_beside_a_folder_of_its_name(tmp_path):
    (tmp_path / "small").mkdir()
    soundfile.write(tmp_path / "clip.wav", GREETING, RATE)
    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as hub:
        hub.paths = []
        threading.Thread(target=hub.serve_forever, daemon=True).start()
        own = {"HF_ENDPOINT": f"http://127.0.0.1:{hub.server_port}", "HF_HOME": str(tmp_path / "hub"), "no_proxy": "*"}
        own |= {"HF_HUB_OFFLINE": "0", "HF_HUB_DISABLE_TELEMETRY": "1", "HF_HUB_DISABLE_XET": "1"}
        options = {"cwd": tmp_path, "env": os.environ | own}
        first, asked = cli("transcribe", "clip.wav", "--threads", 1, **options), len(hub.paths)
        second = cli("transcribe", "clip.wav", "--threads", 1, **options)
        hub.shutdown()
    assert any("faster-whisper-small/resolve" in path for path in hub.paths)
    assert "Downloading the Whisper model small" in first.stderr
    assert "Good morning" in first.stdout
    assert (second.stdout, "Downloading" in second.stderr, len(hub.paths)) == (first.stdout, False, asked)
