"""Labels one recording. The same function runs in this process, in a pool and on a cluster."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from lcm_stream.audio.samples import PcmFormat
from lcm_stream.base.arrays import Floats
from lcm_stream.engine.embeddings import embeddings_of
from lcm_stream.engine.stream.diarizer import Diarizer
from lcm_stream.engine.voices.folder import load_voices
from lcm_stream.errors import LcmStreamError, warn, warnings_sent_to
from lcm_stream.events import End, Event
from lcm_stream.files.audio.reading import open_audio
from lcm_stream.files.audio.source import AudioSource
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.results.autosave import RunningResults
from lcm_stream.files.results.outputs import Results
from lcm_stream.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Method:
    """How to label. With `init` the recording is taken whole; without, it is streamed."""

    settings: Settings
    model: str | None
    voices: Path | None
    channel: int | None
    raw: PcmFormat | None
    track: int | None = None
    tier: str = "final"
    keep_events: bool = False
    keep_embeddings: bool = False
    init: str | None = None


@dataclass(frozen=True)
class Job:
    path: Path
    name: str
    method: Method

    def running_results(self) -> RunningResults:
        return RunningResults(self.name, self.method.tier, self.method.keep_events)


@dataclass
class Outcome:
    results: Results | None = None
    warnings: list[str] = field(default_factory=list)
    error: str | None = None


def run_job(
    job: Job,
    should_stop: Callable[[], bool] = lambda: False,
    running: RunningResults | None = None,
    show: Callable[[list[Event]], None] = lambda _: None,
) -> Outcome:
    """Label the recording, or as much as comes before `should_stop`. `running` and `show` get events as they come."""
    outcome, method = Outcome(), job.method
    warnings: dict[str, None] = {}
    try:
        with (
            warnings_sent_to(warnings.setdefault),
            open_audio(
                job.path,
                method.channel,
                method.raw,
                track=method.track,
                all_channels=method.settings.layout != "auto",
                should_stop=should_stop,
            ) as source,
        ):
            if method.init is None:
                outcome.results = _stream(job, source, running or job.running_results(), show)
            else:
                outcome.results = _whole(job, source, method.init)
    except LcmStreamError as error:
        outcome.error = str(error)
    except Exception as error:  # One file must not stop an archive.
        outcome.error = f"{job.path}: {type(error).__name__}: {error}"
    names = (str(job.path), "standard input")
    outcome.warnings = [text if any(name in text for name in names) else f"{job.path}: {text}" for text in warnings]
    return outcome


def _stream(job: Job, source: AudioSource, running: RunningResults, show: Callable[[list[Event]], None]) -> Results:
    def take(events: list[Event]) -> None:
        running.add(events)
        show(events)
        for event in events:
            if isinstance(event, End) and event.note:
                warn(event.note)

    method = job.method
    diarizer = Diarizer(source.sample_rate, method.settings, model=method.model, voices=method.voices, stream=job.name)
    for chunk in source.chunks:
        take(diarizer.push(chunk))
    take(diarizer.flush())
    return _with_embeddings(running.results(), diarizer.embeddings(), method)


def _whole(job: Job, source: AudioSource, init: str) -> Results:
    from lcm_stream.engine.offline.diarize import OfflineSystem

    system = OfflineSystem(job.method.settings, job.method.model, job.method.voices, init)
    found = system.run(source.chunks, source.sample_rate)
    if found.note:
        warn(found.note)
    results = Results(Labels(job.name, found.turns, found.duration))
    return _with_embeddings(results, embeddings_of(found.speakers, system.model), job.method)


def _with_embeddings(results: Results, embeddings: dict[str, Floats], method: Method) -> Results:
    if not method.keep_embeddings:
        return results
    vectors = {speaker: vector.tolist() for speaker, vector in embeddings.items()}
    model = load_voices(method.voices, method.model)[1].identity
    return replace(results, labels=replace(results.labels, embeddings=vectors, model=model))
