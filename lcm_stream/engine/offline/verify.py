"""Is a given voice in a recording?"""

from collections.abc import Iterable

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.engine.offline.diarize import OfflineSystem
from lcm_stream.engine.offline.recording import hear
from lcm_stream.errors import warn
from lcm_stream.lcm.context import Context
from lcm_stream.lcm.model import Model
from lcm_stream.lcm.voice_space import VoiceSpace
from lcm_stream.settings import Settings

NO_SPEECH_SCORE = -1.0
_MOST_STRAY = 0.15  # The share of other people's speech that an enrolment can bear.


def voice_statistics(chunks: Iterable[Floats], sample_rate: int, model: Model) -> Floats:
    """Return the statistics of all the speech in some audio, taken as one person's."""
    context = Context(model.tuning.estimation, model.width)
    return hear(chunks, sample_rate, model.front_end("model"), context).context.statistics.sum(axis=0)


def enrolment_statistics(chunks: Iterable[Floats], sample_rate: int, model: Model, name: str) -> Floats:
    """Return `voice_statistics`, with a warning if the audio called `name` seems to hold several people."""
    system = OfflineSystem(Settings(), model)
    recording = system.hear(chunks, sample_rate)
    seconds = sorted(float(statistics[-1]) for statistics in system.label(recording).speakers.values())
    if sum(seconds[:-1]) > _MOST_STRAY * sum(seconds):
        warn(f"{name} seems to hold {len(seconds)} people, whose voices are now mixed; enroll from one person alone")
    return recording.context.statistics.sum(axis=0)


def best_match(takes: Floats, space: VoiceSpace, speakers: dict[str, Floats]) -> tuple[str | None, float]:
    """Return the speaker who is most like the voice, and their similarity."""
    if not speakers:
        return None, NO_SPEECH_SCORE
    scores = space.similarity(space.take(np.stack(list(speakers.values()))), takes).max(axis=1)
    return list(speakers)[scores.argmax()], float(scores.max())
