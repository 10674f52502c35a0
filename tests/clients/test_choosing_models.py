"""The user's default model, and voices that another model made."""

import os

import pytest
import soundfile

from tests.support.audio import RATE, voice
from tests.support.processes import cli, refused


@pytest.fixture
def clip(tmp_path, monkeypatch):
    monkeypatch.setenv("LCM_STREAM_DATA", str(tmp_path / "data"))
    soundfile.write(tmp_path / "ann.wav", voice("slt")[: 8 * RATE], RATE)
    return tmp_path / "ann.wav"


def test_the_chosen_model_is_used_unless_another_is_given(neural, clip):
    cli("models", "use", "neural")
    assert "Your choice is neural" in cli("models", "list").stdout
    assert '"model": "campplus"' in cli("diarize", clip, "--embeddings", "-").stdout
    assert '"model": "bottleneck' in cli("diarize", clip, "--embeddings", "-", "--model", "default").stdout
    assert "there is no model" in refused("models", "use", "nothing")
    assert '"model": "campplus"' in cli("replay", clip, "--embeddings", "-").stdout


def test_a_damaged_choice_says_how_to_choose_again(clip, tmp_path):
    cli("models", "use", "plp")
    (tmp_path / "data" / "model.json").write_text("{")
    assert "lcm-stream models use" in refused("diarize", clip)
    cli("models", "use", "default")
    assert "S1" in cli("diarize", clip).stdout


def test_libraries_that_pip_cannot_install_leave_the_choice_as_it_was(clip, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\nsys.modules['onnxruntime'] = None\nif 'pip' in sys.orig_argv: sys.exit('ERROR: No index')\n"
    )
    message = refused("models", "use", "neural", env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert "pip cannot install onnx>=" in message
    assert not (tmp_path / "data").exists()


def test_a_voice_of_another_model_names_both_as_they_are_typed_and_the_advice_works(neural, clip, tmp_path):
    voices = ("--voices", tmp_path / "voices")
    cli("enroll", "Ann", clip, *voices)
    message = refused("diarize", clip, "--model", neural, *voices)
    assert "the model default, not neural: give --model default, or enroll Ann again" in message
    assert "not neural" in refused("enroll", "Bo", clip, "--model", neural, *voices)
    cli("enroll", "Ann", clip, "--model", neural, *voices)
    assert all("Ann" in cli("diarize", clip, "--model", model, *voices).stdout for model in ("default", neural))
    assert {row.split("\t")[2] for row in cli("voices", "list", *voices).stdout.splitlines()} == {"default", "neural"}
