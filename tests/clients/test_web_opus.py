"""What browsers send to /v1/listen: Opus in WebM or Ogg, and compressed audio that claims to be PCM."""

import io
import json
import random

import av
import numpy as np
import pytest
import soundfile
import soxr

from lcm_stream import LcmStreamError
from lcm_stream.clients.web.signatures import PcmCheck
from lcm_stream.wire.encoding import event_from_map
from tests.support.audio import RATE, conversation, of_type, run
from tests.support.browser import open_browser
from tests.support.processes import Daemon, lasting
from tests.support.web import finish, next_of, until_closed, web_server

SPEECH = soxr.resample(conversation()[: 14 * RATE], RATE, 48_000)
RECORD = """
const done = arguments[0], messages = [];
navigator.mediaDevices.getUserMedia({ audio: true }).then((device) => {
  const link = new WebSocket(`ws://${location.host}/v1/listen?encoding=webm&final_latency=1`);
  const recorder = new MediaRecorder(device, { mimeType: "audio/webm;codecs=opus" });
  recorder.ondataavailable = ({ data }) => link.send(data);
  recorder.onstop = () => link.send('{"type": "end"}');
  link.onopen = () => recorder.start(250);
  link.onclose = () => done(messages);
  link.onmessage = ({ data }) => {
    messages.push(JSON.parse(data));
    if (messages.at(-1).type === "final" && messages.at(-1).turns.length) recorder.stop();
  };
});
"""


@pytest.fixture(scope="module")
def server():
    with Daemon("--workers", 1) as daemon, web_server(daemon.ingest, daemon.publish) as running:
        yield running


def encoded(container, codec="libopus", samples=SPEECH[None], **options):
    file, layout = io.BytesIO(), "mono" if len(samples) == 1 else "stereo"
    with av.open(file, "w", format=container, options=options) as output:
        stream = output.add_stream(codec, rate=48_000, layout=layout)
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples), format="fltp", layout=layout)
        frame.sample_rate, frame.pts = 48_000, 0
        output.mux(stream.encode(frame) + stream.encode(None))
    return file.getvalue()


def decoded(data):
    with av.open(io.BytesIO(data)) as container:
        return np.concatenate([frame.to_ndarray().T for frame in container.decode(audio=0)])


def pieces(data, longest):
    sizes = random.Random(0)
    while data:
        yield data[: (size := sizes.randrange(longest))]
        data = data[size:]


@pytest.mark.parametrize(("container", "channels"), [("webm", 1), ("ogg", 1), ("webm", 2)])
def test_stereo_opus_cut_anywhere_is_labelled_as_it_comes_and_across_a_drop(container, channels, server):
    data = encoded(container, samples=np.stack([0 * SPEECH, SPEECH]))
    query = {"stream": "talk", "encoding": container, "channels": channels}
    link = server.connect(**query)
    run_id = next_of(link, "opened")["run"]
    for piece in pieces(data[: len(data) // 2], 900):
        link.send_binary(piece)
    while next_of(link, "provisional", "error")["heard"] < 5:  # Of about 7 s.
        pass
    link.shutdown()
    link = server.connect(**query, run=run_id)
    for piece in pieces(data[json.loads(link.recv())["bytes"] :], 9000):
        link.send_binary(piece)
    samples = decoded(data) if channels == 2 else decoded(data).mean(axis=1)
    events = finish(link)
    assert lasting(events) == lasting(run(samples, 48_000, stream="talk"))
    assert any(final.turns for final in of_type(events, "final"))


def test_chromiums_media_recorder(server, tmp_path):
    soundfile.write(tmp_path / "voice.wav", conversation(), RATE)
    fake = ["--use-fake-ui-for-media-stream", "--use-fake-device-for-media-stream"]
    with open_browser(tmp_path, *fake, f"--use-file-for-fake-audio-capture={tmp_path / 'voice.wav'}") as browser:
        browser.get(f"http://{server.host}/")
        browser.set_script_timeout(120)
        _, *messages = browser.execute_async_script(RECORD)
    events = list(map(event_from_map, messages))
    assert (events[-1].type, of_type(events, "error")) == ("end", [])
    assert of_type(events, "revised")[0].turns


def test_what_is_not_the_stated_encoding_is_refused_with_the_cause(server):
    webm, noise = encoded("webm", samples=SPEECH[None, :96_000]), random.Random(0).randbytes(1 << 20)
    for query, messages, cause in [
        ({"sample_rate": 48_000}, [webm], "is WebM, not PCM"),
        ({"encoding": "ogg"}, [webm], "lacks the header"),
        ({"encoding": "webm"}, [webm[1000:]], "lacks the header"),
        ({"encoding": "webm"}, [webm[:30]], "cut short"),
        ({"encoding": "webm"}, [webm, noise, noise], "cannot be read as encoding=webm"),
        ({"encoding": "ogg"}, [encoded("ogg", "flac")], "not Opus"),
        ({"encoding": "webm", "channels": 2}, [webm], "1 channels, not 2"),
        ({"encoding": "webm", "sample_rate": 16_000}, [], "leave sample_rate out"),
    ]:
        link = server.connect(**query)
        for message in messages:
            link.send_binary(message)
        link.send('{"type": "end"}')
        replies, code = until_closed(link)
        assert cause in replies[-1].get("message", ""), query
        assert code == (1011 if messages else 1008)


def check(data, longest=3000):
    pcm_check = PcmCheck()
    for piece in pieces(data, longest):
        pcm_check.check(piece)


@pytest.mark.parametrize(
    ("container", "codec", "options", "cause"),
    [
        ("ogg", "libopus", {}, "Ogg"),
        ("flac", "flac", {}, "FLAC"),
        ("mp4", "aac", {}, "MP4"),
        ("adts", "aac", {}, "AAC"),
        ("mp3", "mp3", {}, "MP3"),
        ("mp3", "mp3", {"id3v2_version": "0"}, "MP3"),
    ],
)
def test_compressed_audio_is_told_from_pcm(container, codec, options, cause):
    with pytest.raises(LcmStreamError, match=cause):
        check(encoded(container, codec, SPEECH[None, : 3 * 48_000], **options), 7)


def test_samples_that_begin_like_mp3_and_one_wav_file_pass_but_not_two():
    samples = (SPEECH * 32767).astype("<i2")
    for start in range(0, len(samples) - 8192, 20_000):
        check(b"\xff\xfb" + samples[start : start + 8192].tobytes())
    check(b"\xff\xfb" * 8192)
    wav = encoded("wav", "pcm_s16le", SPEECH[None, :500])
    for longest in (3, 3000):
        check(wav, longest)
        with pytest.raises(LcmStreamError, match="many WAV files"):
            check(wav + wav, longest)
