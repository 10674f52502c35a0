"""Finds a model by name or path."""

from functools import lru_cache
from pathlib import Path

from lcm_stream.errors import LcmStreamError
from lcm_stream.lcm.model import Model
from lcm_stream.models.shipped import PLP_MODEL

ModelChoice = str | Path | Model | None


def load_model(choice: ModelChoice = None) -> Model:
    """`default`, `neural`, a file made by `lcm-stream train`, or a speaker embedder ending in `.onnx`."""
    if isinstance(choice, Model):
        return choice
    if choice == "neural":
        return _load(None, 0)
    path = PLP_MODEL if choice in (None, "default") else Path(str(choice))
    if not path.is_file():
        raise LcmStreamError(f"there is no model {choice}; give default, neural, or the path of a model file")
    return _load(path.resolve(), path.stat().st_mtime_ns)


@lru_cache(maxsize=4)
def _load(path: Path | None, _modified: int) -> Model:
    if path is None or path.suffix.lower() == ".onnx":
        from lcm_stream.models.neural.model import NeuralModel

        return NeuralModel(path)

    from lcm_stream.models.ivector.model_file import read_model

    return read_model(path)
