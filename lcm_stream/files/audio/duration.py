"""How long a file says that it is, for showing progress."""

from contextlib import suppress
from pathlib import Path

import av

from lcm_stream.audio.samples import PcmFormat
from lcm_stream.files.audio.ffmpeg import open_container


def stated_duration(path: Path, raw: PcmFormat | None = None) -> float | None:
    """Return the seconds that a file's header gives, which may be wrong; None for a pipe, or if it gives none."""
    with suppress(OSError, av.FFmpegError):
        if not path.is_file():
            return None
        if raw:
            return path.stat().st_size / raw.frame_bytes / raw.sample_rate
        with path.open("rb") as file, open_container(file) as opened:
            return opened.duration / av.time_base if opened.duration and opened.duration > 0 else None
    return None
