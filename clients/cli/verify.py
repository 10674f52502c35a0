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
    """Say whether a voice is in a recording, by diarizing it and scoring each speaker.

    \b
    Examples:
      lcm-stream verify ann.wav call.wav
    """
    from lcm_stream.engine.offline.diarize import OfflineSystem
    from lcm_stream.engine.offline.verify import best_match, voice_statistics
    from lcm_stream.engine.voices.folder import space_of
    from lcm_stream.files.audio.reading import open_audio
    from lcm_stream.files.labels.trials import read_trials
    from lcm_stream.models.interface.voice_space import VoiceSpace
    from lcm_stream.settings import Settings

    if bool(trials) == bool(voice) or bool(voice) != bool(recording):
        raise LcmStreamError("give a voice and a recording, or else --trials FILE")
    system = OfflineSystem(Settings.from_map({"speakers": 2} | engine.given), engine.model, engine.voices)
    model, spaces = system.model, system.model.voice_spaces
    enrolled = {known.name: (known.takes, spaces[space_of(known, model)]) for known in system.voices}
    folder = trials.parent if trials else Path()

    @cache
    def takes_of(name: str) -> tuple[Floats, VoiceSpace]:
        if name in enrolled:
            return enrolled[name]
        if engine.voices and not (folder / name).exists():
            raise LcmStreamError(f"{name} is neither a file nor a voice in {engine.voices}")
        with open_audio(folder / name) as source:
            statistics = voice_statistics(source.chunks, source.sample_rate, model)
        if statistics[-1] < 1:
            raise LcmStreamError(f"{name} has {statistics[-1]:.1f} s of speech, too little to know a voice by")
        return spaces[0].take(statistics)[None], spaces[0]

    @cache
    def speakers_in(name: str) -> dict[str, Floats]:
        with open_audio(folder / name) as source:
            found = system.run(source.chunks, source.sample_rate)
        if found.note:
            warn(f"{name}: {found.note}")
        return found.speakers

    if trials:
        table = csv.writer(sys.stdout, delimiter="\t", lineterminator="\n")
        for name, audio, truth in read_trials(trials):
            score = best_match(*takes_of(name), speakers_in(audio))[1]
            table.writerow([printable(name), printable(audio), f"{score:.4f}", truth])
        return
    takes, space = takes_of(voice)
    threshold = space.threshold if threshold is None else threshold
    speaker, score = best_match(takes, space, speakers_in(str(recording)))
    verdict = f"yes: the voice is speaker {speaker}" if score >= threshold else "no: the voice is not in the recording"
    print(f"{verdict} (score {score:.3f}, threshold {threshold:.3f})")
