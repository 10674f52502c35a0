"""Opens a file with FFmpeg, in every version of PyAV that is allowed."""

from typing import Any

import av

# Before version 19, PyAV refuses a file whose tags are not UTF-8 unless it is told otherwise.
_LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}


def open_container(file: Any) -> Any:
    """With no protocol allowed, a playlist cannot make FFmpeg open other files or the network."""
    return av.open(file, "r", container_options={"protocol_whitelist": "none"}, **_LENIENT_TAGS)
