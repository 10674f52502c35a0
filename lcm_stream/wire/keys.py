"""CURVE key files, in ZeroMQ's certificate format."""

import re
from pathlib import Path

from lcm_stream.base.text import read_text
from lcm_stream.errors import LcmStreamError

_Z85_KEY = r"""-key\s*=\s*"([0-9A-Za-z.:+=^!/*?&<>()\[\]{}@%$#-]{40})\""""


def read_key(path: Path, kind: str = "public") -> bytes:
    """Read here, not by pyzmq, so that a file which went through a Windows editor still works."""
    if not (match := re.search(kind + _Z85_KEY, read_text(path))):
        raise LcmStreamError(f"{path} holds no {kind} key; `lcm-stream keys` makes NAME.key and NAME.key_secret")
    return match[1].encode()
