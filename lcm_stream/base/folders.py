"""The user's folders."""

import os
from pathlib import Path

from platformdirs import user_data_path


def data_folder() -> Path:
    """Where work that cannot be made again is kept. Unlike the cache, nobody expects to be able to clear it."""
    return Path(os.environ.get("LCM_STREAM_DATA") or user_data_path("lcm-stream"))
