"""The user's folders."""

import os
from pathlib import Path

from platformdirs import user_cache_path, user_data_path


def cache_folder() -> Path:
    """Where what can be made again is kept."""
    return Path(os.environ.get("LCM_STREAM_CACHE") or user_cache_path("lcm-stream"))


def data_folder() -> Path:
    """Where work that cannot be made again is kept. Unlike the cache, nobody expects to be able to clear it."""
    return Path(os.environ.get("LCM_STREAM_DATA") or user_data_path("lcm-stream"))
