"""Who spoke when in a whole recording, by any of the paper's methods."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from lcm_stream.audio.blocks import BlockCutter
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import FRAMES_PER_SECOND
from lcm_stream.base.threads import one_blas_thread
from lcm_stream.engine.decoding.decoder import TurnDecoder
from lcm_stream.engine.embeddings import embeddings_of
from lcm_stream.engine.offline import bic, starts
from lcm_stream.engine.offline.baselines import Baseline
from lcm_stream.engine.offline.clustering import Clustering
from lcm_stream.engine.offline.recording import HeardSignal, Recording, hear, routed_blocks
from lcm_stream.engine.offline.sharing import shared_posteriors
from lcm_stream.engine.other_channels import for_sample_rate
from lcm_stream.engine.stream.event_builder import speaker_id, to_turns
from lcm_stream.engine.stream.lanes import ChannelTurn
from lcm_stream.engine.voices.folder import load_voices
from lcm_stream.engine.voices.matching import Names
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.events import Turn
from lcm_stream.files.audio.reading import open_audio
from lcm_stream.lcm.loop import speaker_statistics
from lcm_stream.lcm.windows import data_window
from lcm_stream.models.interface.front_end import FrontEnd
from lcm_stream.models.interface.tuning import Tuning
from lcm_stream.models.loading import ModelChoice, load_model
from lcm_stream.settings import BASELINE_METHODS, Settings
from lcm_stream.timeline import JoinedTurns

_Audio: TypeAlias = ArrayLike | str | os.PathLike[str]
_WithEmbeddings: TypeAlias = tuple[list[Turn], dict[str, Floats]]


@dataclass(frozen=True)
class Diarization:
    turns: list[Turn]
    speakers: dict[str, Floats]  # Each one's statistics.
    duration: float
    note: str | None  # Why no speech was found.


@overload
def diarize(
    samples: _Audio,
    sample_rate: int = 16_000,
    settings: Settings | None = None,
    *,
    model: ModelChoice = None,
    voices: str | Path | None = None,
    init: str = "auto",
    return_embeddings: Literal[False] = False,
) -> list[Turn]: ...


@overload
def diarize(
    samples: _Audio,
    sample_rate: int = 16_000,
    settings: Settings | None = None,
    *,
    model: ModelChoice = None,
    voices: str | Path | None = None,
    init: str = "auto",
    return_embeddings: Literal[True],
) -> _WithEmbeddings: ...


def diarize(
    samples: _Audio,
    sample_rate: int = 16_000,
    settings: Settings | None = None,
    *,
    model: ModelChoice = None,
    voices: str | Path | None = None,
    init: str = "auto",
    return_embeddings: bool = False,
) -> list[Turn] | _WithEmbeddings:
    """Return the turns of a whole recording, given as samples or as the path of an audio file.

    `init` is the first guess: the model's own, or as in the paper random, or clusters with the hard or the soft prior.
    With `return_embeddings`, the result is a pair: the turns, and a vector of length 1 for each speaker.
    """
    system = OfflineSystem(settings or Settings(), model, voices, init)
    if isinstance(samples, str | os.PathLike):
        with open_audio(Path(samples)) as source:
            found = system.run(source.chunks, source.sample_rate)
    else:
        found = system.run([samples], sample_rate)
    return (found.turns, embeddings_of(found.speakers, system.model)) if return_embeddings else found.turns


class OfflineSystem:
    kind_of_clustering = Clustering

    def __init__(
        self, settings: Settings, model: ModelChoice, voices: str | Path | None = None, init: str = "auto"
    ) -> None:
        if init not in starts.STARTS:
            raise LcmStreamError(f"init must be one of {', '.join(starts.STARTS)}, not {init!r:.40}", "bad_settings")
        self._settings = settings
        model, method = load_model(model), settings.method
        self._baseline = Baseline(method, model) if method and method in BASELINE_METHODS else None
        self.voices, model = load_voices(voices, model)
        self.model = model.for_recordings()
        usual_start = "soft" if self._baseline else model.usual_start
        self.init = usual_start if init == "auto" else init
        self.tuning = self.model.tuning_for(settings, whole_recording=True)
        if self._baseline:
            self.tuning = self._baseline.classical(self.tuning, settings)

    def run(self, chunks: Iterable[ArrayLike], sample_rate: int) -> Diarization:
        return self.label(self.hear(chunks, sample_rate))

    def hear(self, chunks: Iterable[ArrayLike], sample_rate: int) -> Recording:
        cutter = BlockCutter(sample_rate)
        blocks = routed_blocks(chunks, cutter, self._settings.layout)
        tuning = for_sample_rate(self.tuning, cutter.sample_rate)
        with one_blas_thread():
            signals, meter = hear(blocks, self._front_end, tuning, self.model.width)
        return Recording(signals, round(cutter.seconds, 6), meter)

    def label(self, recording: Recording) -> Diarization:
        duration, signals = recording.duration, [signal for signal in recording.signals if signal.context.has_speech]
        if not signals:
            return Diarization([], {}, duration, recording.meter.why_no_speech(duration))
        fewest, most = self._settings.speaker_floor, self._settings.speaker_ceiling
        with one_blas_thread():
            posteriors = shared_posteriors(signals, self._clustering, self._posteriors, fewest, most)
        pieces, voices = _decoded(signals, posteriors, duration)
        # With more channels than speakers allowed, the last of them share a label.
        numbers = {row: min(n, most) for n, row in enumerate(dict.fromkeys(piece.speaker for piece in pieces), 1)}
        if 0 < len(numbers) < fewest:
            reason = f"{voices[:, -1].sum():.0f} s of speech hold no further voice that has a turn of its own"
            warn(f"only {len(numbers)} of the {fewest} speakers were found: the {reason}")
        speakers: dict[str, Floats] = {}
        for row, number in numbers.items():
            speakers[speaker_id(number)] = speakers.get(speaker_id(number), 0) + voices[row]
        names = Names(self.voices, self.model)
        if names.has_voices and speakers:
            names.match(list(speakers), totals := np.array(list(speakers.values())))
            names.warn_of_near_misses(list(speakers), totals)
        numbered = (piece._replace(speaker=numbers[piece.speaker]) for piece in pieces)
        turns = JoinedTurns(to_turns(numbered, names, duration)).turns
        return Diarization(turns, speakers, duration, None if turns else recording.meter.why_no_speech(duration))

    def _front_end(self) -> FrontEnd:
        model, detector = self.model, self._settings.detector
        return self._baseline.front_end(model, detector) if self._baseline else model.front_end(detector)

    def _posteriors(self, signal: HeardSignal, clustering: Clustering, fewest: int, most: int) -> Floats:
        if self._settings.method == "bic":
            labels = bic.bic_labels(signal.baseline, fewest, most)
            return np.eye(labels.max() + 1, dtype=np.float32)[labels]
        return clustering.posteriors(self.init, fewest, most)

    def _clustering(self, signal: HeardSignal, tuning: Tuning) -> Clustering:
        estimation, segments = tuning.estimation, signal.context.segments()
        if self._baseline and self._baseline.eigenvoices:
            statistics, lcm = signal.baseline, estimation.lcm(self._baseline.eigenvoices)
            segments = replace(segments, statistics=statistics, windows=data_window(statistics, estimation.data_window))
        else:  # BIC runs no loop, but its channels' speakers are compared like any others.
            lcm = (replace(estimation, method="plda") if self._baseline else estimation).lcm()
        return self.kind_of_clustering(signal.context, tuning, lcm, segments)


def _decoded(signals: list[HeardSignal], posteriors: list[Floats], duration: float) -> tuple[list[ChannelTurn], Floats]:
    """Return all the signals' turns in order, and the statistics of their speakers. A `speaker` is a row of those."""
    pieces: list[ChannelTurn] = []
    voices: list[Floats] = []
    frames = int(duration * FRAMES_PER_SECOND + 0.999)
    for signal, q in zip(signals, posteriors, strict=True):
        totals = speaker_statistics(signal.context.statistics, q)
        decoder = TurnDecoder(signal.context, q, totals, signal.rows.tuning)
        for start, end, column, confidence in decoder.between(0, frames - signal.left_out):
            for stretch in signal.in_recording(start, end):
                pieces.append(ChannelTurn(*stretch, len(voices) + column, confidence, signal.channel))
        voices.extend(signal.rows.voices(totals))
    return sorted(pieces), np.array(voices)
