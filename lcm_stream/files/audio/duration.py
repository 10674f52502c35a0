"""How long a file says that it is, for showing progress."""

from contextlib import suppress
from pathlib import Path

import av

from lcm_stream.audio.samples import PcmFormat


def stated_duration(path: Path, raw: PcmFormat | None = None) -> float | None:
    """Return the seconds that a file's header gives, which may be wrong; None for a pipe, or if it gives none."""
    with suppress(OSError, av.FFmpegError):
        if not path.is_file():
            return None
        if raw:
            return path.stat().st_size / raw.frame_bytes / raw.sample_rate
        alone = {"protocol_whitelist": "none"}  # A playlist may open nothing else.
        with path.open("rb") as file, av.open(file, "r", container_options=alone, metadata_errors="ignore") as opened:
            return opened.duration / av.time_base if opened.duration and opened.duration > 0 else None
    return None
