"""Is a given voice in a recording?"""

from collections.abc import Iterable

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.engine.offline.diarize import OfflineSystem
from lcm_stream.engine.offline.recording import Recording
from lcm_stream.errors import warn
from lcm_stream.models.interface.model import Model
from lcm_stream.models.interface.voice_space import VoiceSpace
from lcm_stream.settings import Settings

NO_SPEECH_SCORE = -1.0
_MOST_STRAY = 0.15  # The share of other people's speech that an enrolment can bear.


def voice_statistics(chunks: Iterable[Floats], sample_rate: int, model: Model) -> Floats:
    """Return the statistics of all the speech in some audio, taken as one person's."""
    return _all_speech(OfflineSystem(Settings(layout="mix"), model).hear(chunks, sample_rate), model)


def enrolment_statistics(
    chunks: Iterable[Floats], sample_rate: int, model: Model, name: str, layout: str = "auto"
) -> Floats:
    """Return the statistics of all the speech in the audio called `name`. Warn if it seems to be several people's."""
    system = OfflineSystem(Settings(layout=layout), model)
    recording = system.hear(chunks, sample_rate)
    seconds = sorted(float(statistics[-1]) for statistics in system.label(recording).speakers.values())
    if sum(seconds[:-1]) > _MOST_STRAY * sum(seconds):
        advice = "pick one with --channel or --track" if len(recording.signals) > 1 else "enroll from one person alone"
        warn(f"{name} seems to hold {len(seconds)} people, whose voices are now mixed; {advice}")
    return _all_speech(recording, model)


def best_match(takes: Floats, space: VoiceSpace, speakers: dict[str, Floats]) -> tuple[str | None, float]:
    """Return the speaker who is most like the voice, and their similarity."""
    if not speakers:
        return None, NO_SPEECH_SCORE
    scores = space.similarity(space.take(np.stack(list(speakers.values()))), takes).max(axis=1)
    return list(speakers)[scores.argmax()], float(scores.max())


def _all_speech(recording: Recording, model: Model) -> Floats:
    return sum((signal.voice for signal in recording.signals), np.zeros(model.width, np.float32))
