"""Where the converted networks are kept."""

from pathlib import Path

from lcm_stream.base.cache import cache_folder
from lcm_stream.errors import require_extra

SEGMENTATION, EMBEDDER, LICENCES = "segmentation-3.0.onnx", "campplus.onnx", "LICENCES.txt"
_GRAPHS_VERSION = 1


def neural_folder() -> Path:
    require_extra("neural", "onnxruntime", "onnx")
    return cache_folder() / f"neural-{_GRAPHS_VERSION}"


def is_installed() -> bool:
    return all((neural_folder() / name).is_file() for name in (SEGMENTATION, EMBEDDER, LICENCES))
