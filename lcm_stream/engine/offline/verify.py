"""Is a given voice in a recording?"""

from collections.abc import Iterable

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.engine.offline.recording import hear
from lcm_stream.engine.voices.matching import similarity
from lcm_stream.lcm.model import Model

NO_SPEECH_SCORE = -1.0


def voice_statistics(chunks: Iterable[Floats], sample_rate: int, model: Model) -> Floats:
    """Of all the speech in some audio, taken as one person's."""
    return hear(chunks, sample_rate, model, model.tuning, "model").context.statistics.sum(axis=0)


def best_match(takes: Floats, speakers: dict[str, Floats], model: Model) -> tuple[str | None, float]:
    """The speaker who is most like the voice, and their similarity."""
    if not speakers:
        return None, NO_SPEECH_SCORE
    scores = similarity(np.stack(list(speakers.values())), takes, model).max(axis=1)
    return list(speakers)[scores.argmax()], float(scores.max())
