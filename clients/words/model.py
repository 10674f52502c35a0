"""Finds a Whisper model, downloads it if need be, and loads it."""

import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from lcm_stream.errors import LcmStreamError, require_extra

_FILES = ["config.json", "preprocessor_config.json", "model.bin", "tokenizer.json", "vocabulary.*"]


def load_whisper(model: str, device: str, threads: int) -> Any:
    """Return faster-whisper's model. `model` is a folder, a name such as small, or a repository on Hugging Face."""
    require_extra("words", "faster_whisper")
    if not (place := re.fullmatch(r"(cpu|auto|cuda)(?::(\d{1,2}))?", device)):
        raise LcmStreamError(f"--device must be cpu, cuda, cuda:N or auto, not {device!r:.40}")

    import ctranslate2
    from faster_whisper import WhisperModel

    kind, number, gpus = place[1], int(place[2] or 0), 0 if place[1] == "cpu" else ctranslate2.get_cuda_device_count()
    if kind == "cuda" and number >= gpus:
        raise LcmStreamError(
            f"--device {device} is not there: CUDA finds {gpus} GPUs; leave the option out for the CPU"
        )
    try:
        kind, precision = ("cuda", "auto") if gpus else ("cpu", "int8")
        return WhisperModel(str(_folder_of(model)), kind, number if gpus else 0, precision, threads)
    except LcmStreamError:
        raise
    except Exception as error:  # The hub's client, CTranslate2 and the tokenizer share no class of error.
        reason = (str(error).strip() or type(error).__name__).splitlines()[0]
        raise LcmStreamError(f"cannot load the Whisper model {model}: {reason}") from None


def _folder_of(model: str) -> Path:
    path = Path(model).expanduser()
    if (path / "model.bin").is_file():
        return path
    if path.is_absolute() or model.startswith(".") or (path.exists() and len(path.parts) > 1):
        raise LcmStreamError(f"{model} is not a folder with a faster-whisper model: it needs a model.bin")
    return _downloaded(model)


def _downloaded(model: str) -> Path:
    """Return the model's folder in the hub's cache. faster-whisper's own download would hide its progress."""
    from faster_whisper.utils import _MODELS
    from huggingface_hub import snapshot_download

    if "/" not in (repository := _MODELS.get(model, model)):
        raise LcmStreamError(f"there is no Whisper model {model!r:.40}; give a folder, or one of {', '.join(_MODELS)}")
    with suppress(FileNotFoundError):
        folder = Path(snapshot_download(repository, allow_patterns=_FILES, local_files_only=True))
        if all(any(folder.glob(name)) for name in _FILES if name != "preprocessor_config.json"):
            return folder
    print(f"Downloading the Whisper model {model}, which is needed only once", file=sys.stderr, flush=True)
    return Path(snapshot_download(repository, allow_patterns=_FILES))
