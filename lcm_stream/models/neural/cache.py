"""Where the converted networks are kept."""

from pathlib import Path

from lcm_stream.base.cache import cache_folder
from lcm_stream.errors import require_extra

SEGMENTATION, EMBEDDER, LICENCES = "segmentation-3.0.onnx", "campplus.onnx", "LICENCES.txt"
_GRAPHS_VERSION = 1
_MOST_BYTES_IN_8_BITS = (
    15e6  # Of the embedder. Version 0.1.0 wrote it in 32 bits, which still works, at half the speed.
)


def neural_folder() -> Path:
    require_extra("neural", "onnxruntime", "onnx")
    return cache_folder() / f"neural-{_GRAPHS_VERSION}"


def is_installed() -> bool:
    return all((neural_folder() / name).is_file() for name in (SEGMENTATION, EMBEDDER, LICENCES))


def is_up_to_date() -> bool:
    return is_installed() and (neural_folder() / EMBEDDER).stat().st_size < _MOST_BYTES_IN_8_BITS
