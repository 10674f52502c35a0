"""Where the converted networks are kept."""

from pathlib import Path

from lcm_stream.base.folders import cache_folder
from lcm_stream.errors import require_extra

SEGMENTATION, EMBEDDER, LICENCES = "segmentation-3.0.onnx", "campplus.onnx", "LICENCES.txt"
_GRAPHS_VERSION = 1
# It stands in each graph's header. Graphs without it take and give the same, so they still work, but more slowly.
PRODUCER = "lcm-stream, second conversion"


def neural_folder() -> Path:
    require_extra("neural", "onnxruntime", "onnx")
    return cache_folder() / f"neural-{_GRAPHS_VERSION}"


def is_installed() -> bool:
    return all((neural_folder() / name).is_file() for name in (SEGMENTATION, EMBEDDER, LICENCES))


def is_up_to_date() -> bool:
    return is_installed() and all(_is_current(neural_folder() / name) for name in (SEGMENTATION, EMBEDDER))


def _is_current(graph: Path) -> bool:
    with graph.open("rb") as file:
        return PRODUCER.encode() in file.read(100)
