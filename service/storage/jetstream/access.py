"""The addresses of NATS servers, and what it takes to be let in."""

import os
import ssl
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from lcm_stream.errors import LcmStreamError


def checked_url(url: str) -> str:
    with suppress(ValueError):
        if (parts := urlsplit(url)).scheme in ("nats", "tls") and parts.hostname and parts.port != 0:
            return url
    raise LcmStreamError("--nats takes addresses such as nats://127.0.0.1:4222 or tls://HOST:4222, with commas between")


def access_options(urls: list[str]) -> dict[str, Any]:
    """Return credentials from the variables that NATS's own tools read, which keep them off the command line."""
    variables = {"user": "NATS_USER", "password": "NATS_PASSWORD", "token": "NATS_TOKEN"}
    options: dict[str, Any] = {option: os.environ.get(name) or None for option, name in variables.items()}
    files = {name: os.environ.get(name) or None for name in ("NATS_CREDS", "NATS_CA", "NATS_CERT", "NATS_KEY")}
    for name, path in files.items():
        if path and not os.access(path, os.R_OK):
            raise LcmStreamError(f"cannot read {path}, which {name} names")
    if files["NATS_CREDS"]:
        options["user_credentials"] = _credentials(Path(files["NATS_CREDS"]))
        if find_spec("nkeys") is None:
            raise LcmStreamError("NATS_CREDS needs nkeys; run: pip install 'lcm-stream[nats]'", "missing_extra")
    if files["NATS_CA"] or files["NATS_CERT"] or any(url.startswith("tls:") for url in urls):
        try:
            options["tls"] = ssl.create_default_context(cafile=files["NATS_CA"])
            if files["NATS_CERT"]:
                options["tls"].load_cert_chain(files["NATS_CERT"], files["NATS_KEY"])
        except OSError as error:
            raise LcmStreamError(
                f"NATS_CA, NATS_CERT and NATS_KEY must name PEM files that belong together: {error}"
            ) from None
    return options


def _credentials(path: Path) -> Path:
    """Check the file here, since nats-py reads for ever in one that lacks a part."""
    content = path.read_bytes() if path.is_file() else b""
    if b"BEGIN NATS USER JWT" not in content or b"BEGIN USER NKEY SEED" not in content:
        raise LcmStreamError(f"{path}, which NATS_CREDS names, lacks a user's JWT or seed")
    return path
