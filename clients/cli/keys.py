"""lcm-stream keys"""

import re
from pathlib import Path
from typing import Annotated

import typer

from lcm_stream.errors import LcmStreamError


def command(
    name: Annotated[str, typer.Argument(help="Whose keys these are, such as server or laptop.")],
    folder: Annotated[Path, typer.Option("--dir", metavar="DIR", help="Where to put them.")] = Path(),
) -> None:
    """Make a key pair: NAME.key to hand out, and NAME.key_secret to keep."""
    import os

    import zmq.auth

    if not re.fullmatch(r"\w[\w.-]{0,99}", name):
        raise LcmStreamError("a key's name must be letters, digits, dots and dashes")
    for path in (folder / f"{name}.key", folder / f"{name}.key_secret"):
        if path.exists():
            raise LcmStreamError(f"{path} exists; delete it first if you mean to replace it")
    os.umask(0o077)
    folder.mkdir(parents=True, exist_ok=True)
    public, secret = zmq.auth.create_certificates(folder, name)
    Path(public).chmod(0o644)
    print(f"hand out {public}\nkeep {secret}")
