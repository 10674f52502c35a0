"""Reads the file that `lcm-stream tune` writes."""

from pathlib import Path
from typing import Any

from lcm_stream.base.text import parse_json, read_text
from lcm_stream.base.tunable import checked_tuning
from lcm_stream.errors import LcmStreamError


def read_tuning(path: Path) -> dict[str, Any]:
    """Return the file's content, for `Settings.tuning`."""
    content = parse_json(read_text(path), str(path))
    try:
        return checked_tuning(content)
    except LcmStreamError as error:
        raise LcmStreamError(f"{path}: {error}", error.code) from None
