"""A model that repeats what it made of one recording, so that many settings can be compared quickly."""

from benchmarks.data import Meeting
from benchmarks.sources import source_of
from benchmarks.tuning import held_back_tuning
from lcm_stream import Diarizer, Event, Settings, Turn, diarize
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.models.interface.front_end import FrontEnd, Observation
from lcm_stream.models.interface.model import Model
from lcm_stream.models.loading import load_model
from lcm_stream.tuning.heard import cached_hearing, read_heard


class _Playback(FrontEnd):
    def __init__(self, observations: list[Observation]) -> None:
        self._observations = iter(observations)

    def push(self, block: Floats) -> Observation:
        return next(self._observations)


class HeardModel(Model):
    """Its constants are those that were chosen without the recording's source."""

    def __init__(self, name: str, meeting: Meeting, whole: bool = False) -> None:
        self._name, self._meeting = name, meeting
        model = load_model(name).for_recordings() if whole else load_model(name)
        self.fingerprint, self.width, self.voice_spaces = model.fingerprint, model.width, model.voice_spaces
        self.usual_start = model.usual_start
        self.tuning = held_back_tuning(name, source_of(meeting))
        self.heard, self._samples = read_heard(cached_hearing(meeting.path, model)), meeting.samples()

    def for_recordings(self) -> Model:
        return HeardModel(self._name, self._meeting, whole=True)

    def front_end(self, detector: str) -> FrontEnd:
        return _Playback(self.heard.observations)

    def events(self, settings: Settings | None = None, voices: str | None = None) -> list[Event]:
        diarizer = Diarizer(SAMPLE_RATE, settings, model=self, voices=voices)
        return diarizer.push(self._samples) + diarizer.flush()

    def diarized(self, settings: Settings | None = None, voices: str | None = None) -> list[Turn]:
        return diarize(self._samples, SAMPLE_RATE, settings, model=self, voices=voices)
