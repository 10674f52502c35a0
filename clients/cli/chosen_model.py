"""The model that `lcm-stream models use` has made the user's default."""

import json
from pathlib import Path

from lcm_stream.base.atomic import write_file
from lcm_stream.base.folders import data_folder
from lcm_stream.errors import LcmStreamError

CHOICE_VERSION = 1


def chosen_model() -> str | None:
    """Return what stands for `--model`, or None if the user has chosen nothing."""
    try:
        choice = json.loads(_path().read_bytes())
    except (FileNotFoundError, NotADirectoryError, PermissionError):  # A service's account may have no home.
        return None
    except ValueError:
        choice = None
    match choice:
        case {"version": version, "model": str(model)} if version == CHOICE_VERSION:
            return model
    raise LcmStreamError(f"{_path()} is damaged, or is from a later release; choose again with `lcm-stream models use`")


def choose_model(model: str) -> None:
    write_file(_path(), json.dumps({"version": CHOICE_VERSION, "model": model}) + "\n")


def _path() -> Path:
    return data_folder() / "model.json"
