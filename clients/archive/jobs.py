"""Labels one recording. The same function runs in this process, in a pool and on a cluster."""

import io
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from lcm_stream.audio.samples import PcmFormat
from lcm_stream.base.arrays import Floats
from lcm_stream.engine.stream.diarizer import Diarizer
from lcm_stream.errors import LcmStreamError, LcmStreamWarning
from lcm_stream.events import End, Event
from lcm_stream.files.audio.reading import open_audio
from lcm_stream.files.labels.labels import Labels
from lcm_stream.settings import Settings
from lcm_stream.timeline import Timeline
from lcm_stream.wire.encoding import event_json


@dataclass(frozen=True, kw_only=True)
class Method:
    """How to label. With `init` the recording is taken whole; without, it is streamed."""

    settings: Settings
    model: str | None
    voices: Path | None
    channel: int | None
    raw: PcmFormat | None
    tier: str = "final"
    keep_events: bool = False
    init: str | None = None


@dataclass(frozen=True)
class Job:
    path: Path
    name: str
    method: Method


@dataclass
class Result:
    labels: Labels | None = None
    events: bytes = b""  # JSON Lines.
    warnings: list[str] = field(default_factory=list)
    error: str | None = None


def run_job(job: Job, should_stop: Callable[[], bool] = lambda: False) -> Result:
    result = Result()
    with warnings.catch_warnings(record=True, action="always", category=LcmStreamWarning) as caught:
        try:
            with open_audio(job.path, job.method.channel, job.method.raw, should_stop=should_stop) as source:
                label = _stream if job.method.init is None else _whole
                note = label(job, source.chunks, source.sample_rate, result)
                result.warnings += [note] if note else []
        except LcmStreamError as error:
            result.error = str(error)
        except Exception as error:  # One file must not stop an archive.
            result.error = f"{job.path}: {type(error).__name__}: {error}"
    texts = dict.fromkeys([*(str(warning.message) for warning in caught), *result.warnings])
    result.warnings = [text if str(job.path) in text else f"{job.path}: {text}" for text in texts]
    return result


def _stream(job: Job, chunks: Iterable[Floats], sample_rate: int, result: Result) -> str | None:
    method, timeline, lines = job.method, Timeline(), io.BytesIO()
    diarizer = Diarizer(sample_rate, method.settings, model=method.model, voices=method.voices, stream=job.name)

    def events() -> Iterable[Event]:
        for chunk in chunks:
            yield from diarizer.push(chunk)
        yield from diarizer.flush()

    note = None
    for event in events():
        timeline.add(event)
        if method.keep_events:
            lines.write(f"{event_json(event)}\n".encode())
        if isinstance(event, End):
            note = event.note
    result.labels, result.events = Labels(job.name, timeline.turns(method.tier), diarizer.heard), lines.getvalue()
    return note


def _whole(job: Job, chunks: Iterable[Floats], sample_rate: int, result: Result) -> str | None:
    from lcm_stream.engine.offline.diarize import OfflineSystem

    system = OfflineSystem(job.method.settings, job.method.model, job.method.voices, job.method.init or "soft")
    found = system.label(system.hear(chunks, sample_rate))
    result.labels = Labels(job.name, found.turns, found.duration)
    return found.note
