"""Who spoke when in a whole recording, by any of the paper's methods."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import FRAMES_PER_SECOND
from lcm_stream.base.threads import one_blas_thread
from lcm_stream.engine.offline import bic, starts
from lcm_stream.engine.offline.baselines import Baseline
from lcm_stream.engine.offline.clustering import Clustering
from lcm_stream.engine.offline.recording import Recording, hear
from lcm_stream.engine.stream.narrator import speaker_id, to_turns
from lcm_stream.engine.voices.folder import load_voices
from lcm_stream.engine.voices.matching import Names
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.events import Turn
from lcm_stream.files.audio.reading import open_audio
from lcm_stream.lcm.context import Context
from lcm_stream.lcm.decoding import TurnDecoder
from lcm_stream.lcm.loop import speaker_statistics
from lcm_stream.lcm.windows import data_window
from lcm_stream.models.loading import ModelChoice, load_model
from lcm_stream.settings import BASELINE_METHODS, Settings
from lcm_stream.timeline import JoinedTurns


@dataclass(frozen=True)
class Diarization:
    turns: list[Turn]
    speakers: dict[str, Floats]  # Each one's statistics.
    duration: float
    note: str | None  # Why no speech was found.


def diarize(
    samples: ArrayLike | str | os.PathLike[str],
    sample_rate: int = 16_000,
    settings: Settings | None = None,
    *,
    model: ModelChoice = None,
    voices: str | Path | None = None,
    init: str = "soft",
) -> list[Turn]:
    """Return the turns of a whole recording, given as samples or as the path of an audio file.

    `init` is the first guess: random, or clusters with the hard or the soft prior.
    """
    system = OfflineSystem(settings or Settings(), model, voices, init)
    if isinstance(samples, str | os.PathLike):
        with open_audio(Path(samples)) as source:
            return system.run(source.chunks, source.sample_rate).turns
    return system.run([samples], sample_rate).turns


class OfflineSystem:
    def __init__(
        self, settings: Settings, model: ModelChoice, voices: str | Path | None = None, init: str = "soft"
    ) -> None:
        if init not in starts.STARTS:
            raise LcmStreamError(f"init must be one of {', '.join(starts.STARTS)}, not {init!r:.40}", "bad_settings")
        self._settings, self._init, self._method = settings, init, settings.method
        model, method = load_model(model), settings.method
        self._baseline = Baseline(method, model) if method and method in BASELINE_METHODS else None
        self.voices, self.model = load_voices(voices, model)
        # Classical VB has no windows unless they are asked for, and does not multiply by the old Q.
        self.tuning = self.model.tuning_for(settings, whole_recording=True)
        if method == "vb":
            classical = {"data_window": settings.data_window or 0, "memory": 0}
            self.tuning = self.tuning.with_constants({"estimation": classical})

    def run(self, chunks: Iterable[ArrayLike], sample_rate: int) -> Diarization:
        return self.label(self.hear(chunks, sample_rate))

    def hear(self, chunks: Iterable[ArrayLike], sample_rate: int) -> Recording:
        model, detector = self.model, self._settings.detector
        front_end = self._baseline.front_end(model, detector) if self._baseline else model.front_end(detector)
        with one_blas_thread():
            return hear(chunks, sample_rate, front_end, Context(self.tuning.estimation, model.width))

    def label(self, recording: Recording) -> Diarization:
        context, duration = recording.context, recording.duration
        if not context.has_speech:
            return Diarization([], {}, duration, recording.meter.why_no_speech(duration))
        with one_blas_thread():
            q = self._posteriors(recording)
        totals = speaker_statistics(context.statistics, q)
        pieces = TurnDecoder(context, q, totals, self.tuning).between(0, int(duration * FRAMES_PER_SECOND + 0.999))

        columns = list(dict.fromkeys(piece.speaker for piece in pieces))
        if 0 < len(columns) < (asked := self._settings.speaker_floor):
            reason = f"{totals[:, -1].sum():.0f} s of speech hold no further voice that has a turn of its own"
            warn(f"only {len(columns)} of the {asked} speakers were found: the {reason}")
        speakers = {speaker_id(number): totals[column] for number, column in enumerate(columns, 1)}
        names = Names(self.voices, self.model)
        if names.has_voices and columns:
            names.match(list(speakers), totals[columns])
        numbered = (piece._replace(speaker=columns.index(piece.speaker) + 1) for piece in pieces)
        turns = JoinedTurns(to_turns(numbered, names, duration)).turns
        return Diarization(turns, speakers, duration, None if turns else recording.meter.why_no_speech(duration))

    def _posteriors(self, recording: Recording) -> Floats:
        fewest, most = self._settings.speaker_floor, self._settings.speaker_ceiling
        if self._method == "bic":
            labels = bic.bic_labels(recording.baseline, fewest, most)
            return np.eye(labels.max() + 1, dtype=np.float32)[labels]
        estimation, segments = self.tuning.estimation, recording.context.segments()
        if self._baseline and self._baseline.eigenvoices:
            windows = data_window(recording.baseline, estimation.data_window)
            lcm, segments = (
                estimation.lcm(self._baseline.eigenvoices),
                replace(segments, statistics=recording.baseline, windows=windows),
            )
        else:
            lcm = estimation.lcm()
        return Clustering(recording.context, self.tuning, lcm, segments).posteriors(self._init, fewest, most)
