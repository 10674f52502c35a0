"""Reads the file that `lcm-stream tune` writes."""

import json
from pathlib import Path
from typing import Any

from lcm_stream.base.text import read_text
from lcm_stream.base.tunable import checked_tuning
from lcm_stream.errors import LcmStreamError


def read_tuning(path: Path) -> dict[str, Any]:
    """Return the file's content, for `Settings.tuning`."""
    text = read_text(path)
    try:
        return checked_tuning(json.loads(text))
    except (ValueError, RecursionError) as error:
        raise LcmStreamError(f"{path} is not a tuning file: it is not JSON ({error})", "bad_settings") from None
    except LcmStreamError as error:
        raise LcmStreamError(f"{path}: {error}", error.code) from None
