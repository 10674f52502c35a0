"""Runs each model's front end once for each recording, so that many settings can be compared quickly."""

import hashlib
from functools import cache

from benchmarks.data import ROOT, Meeting
from lcm_stream import Diarizer, Event, Settings
from lcm_stream.audio.blocks import BlockCutter
from lcm_stream.base.arrays import Floats
from lcm_stream.base.atomic import write_file
from lcm_stream.base.cache import cache_folder
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.base.state import pack_state, unpack_state
from lcm_stream.lcm.front_end import FrontEnd, Observation
from lcm_stream.lcm.model import Model
from lcm_stream.models.loading import load_model

_FRONT_END_FOLDERS = ("audio", "models/features", "models/speech", "models/ivector", "models/neural")


class _Playback(FrontEnd):
    def __init__(self, observations: list[Observation]) -> None:
        self._observations = iter(observations)

    def push(self, block: Floats) -> Observation:
        return next(self._observations)


class HeardModel(Model):
    """A model that has heard one recording, and repeats what it made of it."""

    def __init__(self, name: str, meeting: Meeting) -> None:
        model = load_model(name)
        self.fingerprint, self.width, self.voice_space = model.fingerprint, model.width, model.voice_space
        self.tuning, self.offline_tuning = model.tuning, model.offline_tuning
        self._samples = meeting.samples()
        key = hashlib.sha256(f"{_code_digest()}{model.fingerprint}".encode() + self._samples.tobytes()).hexdigest()
        path = cache_folder() / "heard" / key
        if not path.exists():
            cutter, front_end = BlockCutter(SAMPLE_RATE), model.front_end("model")
            blocks = [*cutter.push(self._samples[:, None]), *cutter.flush()]
            write_file(path, pack_state({"blocks": [vars(front_end.push(block)) for block in blocks]}))
        self.observations = [Observation(**block) for block in unpack_state(path.read_bytes())["blocks"]]

    def front_end(self, detector: str) -> FrontEnd:
        return _Playback(self.observations)

    def events(self, settings: Settings | None = None, voices: str | None = None) -> list[Event]:
        diarizer = Diarizer(SAMPLE_RATE, settings, model=self, voices=voices)
        return diarizer.push(self._samples) + diarizer.flush()


@cache
def _code_digest() -> str:
    sources = (path for folder in _FRONT_END_FOLDERS for path in sorted((ROOT / "lcm_stream" / folder).glob("*.py")))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources if path.stem != "tuning")).hexdigest()
