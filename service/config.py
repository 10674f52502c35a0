"""The daemon's configuration, from a TOML file and the command line."""

import tomllib
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, get_args

from lcm_stream.base.text import read_text
from lcm_stream.errors import LcmStreamError
from lcm_stream.settings import Settings
from lcm_stream.wire.endpoints import DEFAULT_INGEST, DEFAULT_PUBLISH, check_endpoint, is_local, is_loopback_host
from lcm_stream.wire.requests import check_stream_name

LOG_LEVELS = ("debug", "info", "warning", "error")


@dataclass(frozen=True, kw_only=True)
class Config:
    ingest: str = DEFAULT_INGEST
    publish: str = DEFAULT_PUBLISH
    mic: str | None = None
    system: str | None = None
    mic_stream: str = "mic"
    state: Path | None = None
    nats: str | None = None
    model: str = "default"
    voices: Path | None = None
    key: Path | None = None
    allow: Path | None = None
    insecure: bool = False
    workers: int | None = None
    max_streams: int = 256
    idle_timeout: float = 120.0
    keep_days: float | None = None
    metrics: str | None = None
    log_level: str = "info"
    settings: dict[str, Any] = field(default_factory=dict)  # For whatever a stream does not set itself.

    def __post_init__(self) -> None:
        Settings.from_map(self.settings).require_streaming()
        check_stream_name(self.mic_stream)
        for name, most in (("workers", 1024), ("max_streams", 100_000), ("idle_timeout", 1e7), ("keep_days", 1e5)):
            if (value := getattr(self, name)) is not None and not 0 < value <= most:
                raise LcmStreamError(f"{name} must be above 0 and at most {most:.0f}, not {value}")
        if self.log_level.lower() not in (*LOG_LEVELS, "warn"):
            raise LcmStreamError(f"log_level must be one of {', '.join(LOG_LEVELS)}, not {self.log_level!r}")
        if self.nats is not None and self.state:
            raise LcmStreamError("--state and --nats are two places for the same things: give one of them")
        if self.nats is not None and (self.mic or self.system is not None):
            raise LcmStreamError("a microphone cannot move to another daemon: use --mic and --system without --nats")
        self._check_access()

    @property
    def is_stored(self) -> bool:
        return self.state is not None or self.nats is not None

    @property
    def metrics_address(self) -> tuple[str, int] | None:
        if self.metrics is None:
            return None
        host, _, port = self.metrics.rpartition(":")
        if not (port.isdecimal() and int(port) < 65536):
            raise LcmStreamError(f"metrics must be PORT or HOST:PORT, not {self.metrics!r}")
        return host.strip("[]") or "127.0.0.1", int(port)

    def _check_access(self) -> None:
        if (self.key is None) != (self.allow is None):
            raise LcmStreamError("--key and --allow go together: a key with no list of clients would admit anyone")
        for endpoint in (self.ingest, self.publish):
            if not (is_local(check_endpoint(endpoint)) or self.key or self.insecure):
                raise LcmStreamError(f"{endpoint} is open to other machines: give --key and --allow, or --insecure")
        if (address := self.metrics_address) and not (is_loopback_host(address[0]) or self.insecure):
            raise LcmStreamError(f"metrics on {self.metrics} are open to other machines: that needs --insecure")


def load_config(path: Path | None, given: dict[str, Any]) -> Config:
    """Return the configuration. What is `given` on the command line wins over the file."""
    values = _read_file(path) if path else {}
    settings = override_settings(values.get("settings", {}), given.get("settings", {}))
    values |= {name: value for name, value in given.items() if value is not None}
    values["settings"] = settings
    return Config(**values)


def override_settings(defaults: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Return `defaults` with `given` over them. One latency given alone moves the other, rather than clash with it."""
    merged = defaults | given
    latency, final = merged.get("latency"), merged.get("final_latency")
    if isinstance(latency, int | float) and isinstance(final, int | float) and latency > final:
        if "latency" in given and "final_latency" not in given:
            merged["final_latency"] = latency
        elif "final_latency" in given and "latency" not in given:
            merged["latency"] = final
    return merged


def _read_file(path: Path) -> dict[str, Any]:
    try:
        values = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise LcmStreamError(f"{path} is not valid TOML: {error}") from None
    kinds: dict[str, Any] = {option.name: option.type for option in fields(Config)} | {"settings": dict}
    for name, value in values.items():
        if name not in kinds:
            raise LcmStreamError(f"{path}: unknown key {name!r}; the keys are {', '.join(kinds)}")
        kind = (get_args(kinds[name]) or [kinds[name]])[0]
        if name == "metrics" and type(value) is int:
            values[name] = str(value)
        elif type(value) not in {Path: (str,), float: (int, float)}.get(kind, (kind,)):
            raise LcmStreamError(f"{path}: {name} must be of type {kind.__name__.lower()}, not {value!r:.40}")
        elif kind is Path or (name == "model" and (path.parent / value).is_file()):
            values[name] = kind(path.parent / Path(value).expanduser())
    return values
