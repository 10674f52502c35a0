"""lcm-stream verify"""

import csv
import sys
from functools import cache
from pathlib import Path
from typing import Annotated

import typer

from lcm_stream.base.arrays import Floats
from lcm_stream.clients.cli.engine_options import EngineOptions, with_engine_options
from lcm_stream.clients.terminal.text import printable
from lcm_stream.errors import LcmStreamError, warn


@with_engine_options(without=("latency", "final_latency"))
def command(
    engine: EngineOptions,
    voice: Annotated[str | None, typer.Argument(help="Audio of one person, or a name in --voices.")] = None,
    recording: Annotated[
        Path | None, typer.Argument(help="A conversation of two, unless --speakers says more.")
    ] = None,
    trials: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Score each row: voice, recording, and perhaps (non)target.")
    ] = None,
    threshold: Annotated[float | None, typer.Option(metavar="X", help="The score from which to say yes.")] = None,
) -> None:
    """Say whether a voice is in a recording, by diarizing it and scoring each speaker."""
    from lcm_stream.engine.offline.diarize import OfflineSystem
    from lcm_stream.engine.offline.verify import best_match, voice_statistics
    from lcm_stream.engine.voices.folder import load_voices
    from lcm_stream.files.audio.reading import open_audio
    from lcm_stream.files.labels.trials import read_trials
    from lcm_stream.models.loading import load_model
    from lcm_stream.settings import Settings

    if bool(trials) == bool(voice) or bool(voice) != bool(recording):
        raise LcmStreamError("give a voice and a recording, or else --trials FILE")
    model = load_model(engine.model)
    system = OfflineSystem(Settings.from_map({"speakers": 2} | engine.given), model)
    enrolled = {known.name: known.takes for known in load_voices(engine.voices, model)} if engine.voices else {}
    folder = trials.parent if trials else Path()

    @cache
    def takes_of(name: str) -> Floats:
        if name in enrolled:
            return enrolled[name]
        if engine.voices and not (folder / name).exists():
            raise LcmStreamError(f"{name} is neither a file nor a voice in {engine.voices}")
        with open_audio(folder / name) as source:
            statistics = voice_statistics(source.chunks, source.sample_rate, model)
        if statistics[-1] < 1:
            raise LcmStreamError(f"{name} has {statistics[-1]:.1f} s of speech, too little to know a voice by")
        return statistics[None]

    @cache
    def speakers_in(name: str) -> dict[str, Floats]:
        with open_audio(folder / name) as source:
            found = system.label(system.hear(source.chunks, source.sample_rate))
        if found.note:
            warn(f"{name}: {found.note}")
        return found.speakers

    if trials:
        table = csv.writer(sys.stdout, delimiter="\t", lineterminator="\n")
        for name, audio, truth in read_trials(trials):
            score = best_match(takes_of(name), speakers_in(audio), model)[1]
            table.writerow([printable(name), printable(audio), f"{score:.4f}", truth])
        return
    threshold = model.tuning.naming if threshold is None else threshold
    speaker, score = best_match(takes_of(voice), speakers_in(str(recording)), model)
    verdict = f"yes: the voice is speaker {speaker}" if score >= threshold else "no: the voice is not in the recording"
    print(f"{verdict} (score {score:.3f}, threshold {threshold:.3f})")
