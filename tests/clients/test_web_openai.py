"""POST /v1/audio/transcriptions, asked by OpenAI's own client."""

import base64
import io

import openai
import pytest
import soundfile
import srt
import webvtt
from openai.types.audio import TranscriptionDiarized, TranscriptionVerbose

from tests.support.audio import RATE, conversation, voice
from tests.support.web import web_server
from tests.support.words import WHISPER

TOKEN = "0123456789abcdef"


def wav(samples):
    soundfile.write(file := io.BytesIO(), samples, RATE, format="WAV")
    return file.getvalue()


def data_url(samples):
    return f"data:audio/wav;base64,{base64.b64encode(wav(samples)).decode()}"


TALK, GREETING = ("talk.wav", wav(conversation()[: 13 * RATE])), ("hello.wav", wav(conversation()[: 3 * RATE]))


def client_of(server, key=TOKEN):
    no_proxy = openai.DefaultHttpxClient(trust_env=False)
    return openai.OpenAI(base_url=f"http://{server.host}/v1", api_key=key, max_retries=0, http_client=no_proxy)


def alone(folder, *arguments):
    return web_server(f"ipc://{folder}/i", f"ipc://{folder}/p", "--no-daemon", *arguments)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    (token := tmp_path_factory.mktemp("server") / "token").write_text(TOKEN)
    with alone(token.parent, *WHISPER, "--token-file", token) as running:
        yield running


@pytest.fixture
def create(server):
    return lambda file=GREETING, **fields: client_of(server).audio.transcriptions.create(
        file=file, model="any", **fields
    )


def test_the_plain_formats(create):
    assert create(language="en", prompt="Gardens", temperature=0).text.startswith("Good morning")
    assert create(response_format="text").startswith("Good morning")
    assert next(srt.parse(create(response_format="srt"))).content.startswith("Good morning")
    assert webvtt.from_string(create(response_format="vtt"))[0].text.startswith("Good morning")


def test_verbose_json_has_segments_and_words(create):
    answer = create(response_format="verbose_json", timestamp_granularities=["word", "segment"])
    TranscriptionVerbose.model_validate(answer.to_dict())
    assert (answer.duration, answer.language, answer.words[0].word) == (3, "en", "Good")
    assert 0 <= answer.segments[0].start < answer.words[1].end < 2


def test_diarized_json_names_a_known_speaker_and_letters_the_others(create):
    known = {"known_speaker_names": ["Bo"], "known_speaker_references": [data_url(voice("rms")[-5 * RATE :])]}
    answer = create(TALK, response_format="diarized_json", chunking_strategy="auto", **known)
    TranscriptionDiarized.model_validate(answer.to_dict())
    said = {word.strip(",."): segment.speaker for segment in answer.segments for word in segment.text.split()}
    assert (said["morning"], said["tomatoes"]) == ("A", "Bo")


def test_a_stream_of_segments_with_a_reference_of_two_seconds(create):
    known = {"known_speaker_names": ["Ann"], "known_speaker_references": [data_url(voice("slt")[-2 * RATE :])]}
    *segments, done = create(TALK, response_format="diarized_json", stream=True, **known)
    assert (segments[0].type, segments[0].speaker) == ("transcript.text.segment", "Ann")
    assert done.text.startswith("Good morning")


@pytest.mark.parametrize(
    ("fields", "param", "cause"),
    [
        ({"response_format": "doc"}, "response_format", "diarized_json"),
        ({"known_speaker_names": ["Ann"]}, "known_speaker_names", "for each"),
        (
            {"known_speaker_names": ["Ann"], "known_speaker_references": ["ann.wav"]},
            "known_speaker_references",
            "data URL",
        ),
        ({"known_speaker_names": ["Ann"], "known_speaker_references": ["data:;base64,AAAA"]}, None, "reference of Ann"),
        ({"file": ("notes.wav", b"This is no audio." * 100)}, None, "the upload"),
    ],
)
def test_mistakes_are_refused_in_its_shape(fields, param, cause, create):
    with pytest.raises(openai.BadRequestError, match=cause) as raised:
        create(**fields)
    assert (raised.value.type, raised.value.param) == ("invalid_request_error", param)


def test_a_wrong_key_another_route_and_no_whisper(server, tmp_path):
    with pytest.raises(openai.AuthenticationError) as raised:
        client_of(server, "wrong").audio.transcriptions.create(file=GREETING, model="any")
    assert raised.value.code == "invalid_api_key"
    with pytest.raises(openai.NotFoundError, match="transcriptions"):
        client_of(server).post("/audio/translations", cast_to=object)
    with alone(tmp_path) as wordless, pytest.raises(openai.InternalServerError, match="--whisper"):
        client_of(wordless).audio.transcriptions.create(file=GREETING, model="any")
