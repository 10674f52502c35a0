"""Who spoke when in a whole recording, by any of the paper's methods."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from lcm_stream.audio.samples import as_frames
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import FRAMES_PER_SECOND
from lcm_stream.base.threads import one_blas_thread
from lcm_stream.engine.offline import bic, starts
from lcm_stream.engine.offline.recording import Recording, hear
from lcm_stream.engine.offline.vb import EigenvoiceScorer, vb_tuning
from lcm_stream.engine.stream.narrator import speaker_id, to_turns
from lcm_stream.engine.voices.folder import load_voices
from lcm_stream.engine.voices.matching import Names
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Turn
from lcm_stream.lcm.labelling import Labelling
from lcm_stream.lcm.loop import Lcm, Segments, speaker_statistics
from lcm_stream.lcm.windows import data_window
from lcm_stream.models.ivector.model import IvectorModel
from lcm_stream.models.loading import ModelChoice, load_model
from lcm_stream.settings import BASELINE_METHODS, Settings
from lcm_stream.timeline import JoinedTurns

_MOST_ROUNDS = 30
_CONVERGED = 1e-3  # The mean change of Q over two rounds.


@dataclass(frozen=True)
class Diarization:
    turns: list[Turn]
    speakers: dict[str, Floats]  # Each one's statistics.
    duration: float
    note: str | None  # Why no speech was found.


def diarize(
    samples: ArrayLike,
    sample_rate: int = 16_000,
    settings: Settings | None = None,
    *,
    model: ModelChoice = None,
    voices: str | Path | None = None,
    init: str = "soft",
) -> list[Turn]:
    """`init` is the first guess: random, or clustering with the hard or the soft prior."""
    system = OfflineSystem(settings or Settings(), model, voices, init)
    return system.label(system.hear([as_frames(samples)], sample_rate)).turns


class OfflineSystem:
    def __init__(
        self, settings: Settings, model: ModelChoice, voices: str | Path | None = None, init: str = "soft"
    ) -> None:
        if init not in starts.STARTS:
            raise LcmStreamError(f"init must be one of {', '.join(starts.STARTS)}, not {init!r:.40}", "bad_settings")
        self._settings, self._model, self._init = settings, load_model(model), init
        self._voices = [] if voices is None else load_voices(Path(voices), self._model)
        self._eigenvoices = None
        tuning = self._model.offline_tuning
        if settings.method in BASELINE_METHODS and not isinstance(self._model, IvectorModel):
            raise LcmStreamError(f"the method {settings.method} needs an i-vector model", "bad_settings")
        if settings.method == "vb" and isinstance(self._model, IvectorModel):
            self._eigenvoices, tuning = EigenvoiceScorer(self._model), vb_tuning(tuning)
        self.tuning = tuning.chosen(settings)

    def hear(self, chunks: Iterable[Floats], sample_rate: int) -> Recording:
        extra = self._eigenvoices.statistics if self._eigenvoices else None
        extra = bic.gaussian_statistics if self._settings.method == "bic" else extra
        with one_blas_thread():
            return hear(chunks, sample_rate, self._model, self.tuning, self._settings.detector, extra)

    def label(self, recording: Recording) -> Diarization:
        context, duration = recording.context, recording.duration
        if not context.has_speech:
            return Diarization([], {}, duration, recording.meter.why_no_speech(duration))
        with one_blas_thread():
            q = self._posteriors(recording)
        totals = speaker_statistics(context.statistics, q)
        pieces = Labelling(context, q, totals, 0, ongoing=False).between(0, int(duration * FRAMES_PER_SECOND + 0.999))

        columns = list(dict.fromkeys(piece.speaker for piece in pieces))
        speakers = {speaker_id(number): totals[column] for number, column in enumerate(columns, 1)}
        names = Names(self._voices, self._model)
        if names.has_voices and columns:
            names.match(list(speakers), totals[columns])
        numbered = (piece._replace(speaker=columns.index(piece.speaker) + 1) for piece in pieces)
        turns = JoinedTurns(to_turns(numbered, names, duration)).turns
        return Diarization(turns, speakers, duration, None if turns else recording.meter.why_no_speech(duration))

    def _posteriors(self, recording: Recording) -> Floats:
        context, tuning = recording.context, self.tuning
        fewest, most = self._settings.speakers or 1, self._settings.speaker_ceiling
        if tuning.method == "bic":
            labels = bic.bic_labels(recording.extra, fewest, most)
            return np.eye(labels.max() + 1, dtype=np.float32)[labels]

        segments, labels = context.segments(), starts.cluster_segments(context, fewest, most)
        if self._init == "random":
            q = starts.random_start(len(labels), labels.max() + 1)
        else:
            q = starts.hard_prior(labels) if self._init == "hard" else starts.soft_prior(labels, segments.windows)
        if self._eigenvoices:
            lcm = tuning.lcm(self._eigenvoices)
            segments = replace(
                segments, statistics=recording.extra, windows=data_window(recording.extra, tuning.data_window)
            )
        else:
            lcm = tuning.lcm(*tuning.scorers(context.plda))

        q = _converge(lcm, segments, q)
        while q.shape[1] > fewest and (fewer := self._without_a_needless_speaker(recording, q)) is not None:
            q = _converge(lcm, segments, fewer)
        return q

    def _without_a_needless_speaker(self, recording: Recording, q: Floats) -> Floats | None:
        totals = speaker_statistics(recording.context.statistics, q)
        recording.context.measure_distance(totals)
        pairs = recording.context.plda.evidence_between(totals, totals)
        pairs[totals[:, -1] < self.tuning.confirmation_seconds] -= 1e3
        np.fill_diagonal(pairs, np.inf)
        if pairs.min() >= self.tuning.confirmation + self.tuning.surcharge(len(pairs) - 1):
            return None
        gone, kept = divmod(int(pairs.argmin()), len(pairs))
        q[:, kept] += q[:, gone]
        return np.delete(q, gone, axis=1)


def _converge(lcm: Lcm, segments: Segments, q: Floats) -> Floats:
    for done in range(0, _MOST_ROUNDS, 2):
        q, before = lcm.run(segments, q, 2), q
        if done >= 4 and np.abs(q - before).sum(axis=1).mean() < _CONVERGED:
            break
    return q
