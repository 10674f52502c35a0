"""The speakers of one signal: a channel of its own, or all the channels together."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lcm_stream.audio.sound import SoundMeter
from lcm_stream.base.arrays import Floats
from lcm_stream.base.state import Stateful, schema
from lcm_stream.engine.counting.evidence import pair_odds
from lcm_stream.engine.other_channels import beside_other_channels
from lcm_stream.engine.rows import RowFormat
from lcm_stream.engine.stream.schedule import Schedule
from lcm_stream.engine.stream.speakers import Speakers
from lcm_stream.models.interface.front_end import Observation
from lcm_stream.settings import Settings


class Lane(Stateful):
    STATE = schema(schedule="schedule", sound="_sound", rows="_rows")

    def __init__(self, rows: RowFormat, settings: Settings) -> None:
        self._rows, self._settings, self._sound = rows, settings, SoundMeter()
        self._bounds: tuple[int, int, bool] | None = None
        self._tuning = rows.tuning
        self.schedule = Schedule(rows.tuning, settings, rows.width)

    @property
    def speakers(self) -> Speakers:
        return self.schedule.tracker.speakers

    @property
    def voices(self) -> Floats:
        """Each speaker's statistics, as the model alone gave them."""
        return self._rows.voices(self.schedule.tracker.totals)

    @property
    def has_heard(self) -> bool:
        return self.schedule.tracker.context.length > 0

    def published(self) -> dict[int, int]:
        """Return each label's frames of final turns."""
        return dict(zip(self.speakers.labels, self.speakers.published, strict=True))

    def step(self, observation: Observation, samples: Floats, place: Floats | None) -> None:
        has_only_inherited = len(self.speakers) and not self.has_heard
        sound = self._sound.push(samples)
        self.schedule.step(self._rows.push(observation, sound, place), sound)
        if has_only_inherited and not (q := self.speakers.q).any():  # New segments go to whoever spoke last: anyone.
            q[:] = 1 / q.shape[1]
            self.schedule.tracker.recount()

    def bound(self, fewest: int, most: int, others: Callable[[], Floats] | None) -> None:
        """Have this lane look for its share of the stream's speakers. `others` gives those of other lanes, if any."""
        if self._bounds != (bounds := (fewest, most, others is not None)):
            self._bounds, state = bounds, self.schedule.get_state()
            self._tuning = beside_other_channels(self._rows.tuning, others, fewest > 1) if others else self._rows.tuning
            share = replace(self._settings, speakers=None, min_speakers=fewest, max_speakers=most)
            self.schedule = Schedule(self._tuning, share, self._rows.width)
            self.schedule.set_state(state)

    def inherit(self, label: int, voice: Floats, published: int) -> None:
        """Add someone who is known from before this lane began."""
        speakers = self.speakers
        speakers.add(len(speakers.q), np.zeros(0, np.float32))
        speakers.labels[-1], speakers.confirmed[-1], speakers.published[-1] = label, True, max(published, 1)
        speakers.settled[-1] = self._rows.from_voice(voice)
        self.schedule.tracker.recount()

    def forget(self, label: int) -> None:
        """Drop someone who was inherited. What they said here goes to whoever is most like them, or to a newcomer."""
        speakers, column = self.speakers, self.speakers.labels.index(label)
        if len(speakers) == 1:
            speakers.labels, speakers.confirmed, speakers.likely, speakers.published = [], [], [], []
            speakers.q, speakers.settled = speakers.q[:, :0], speakers.settled[:0]
            speakers.told[:] = -1
        else:
            nearest = int(self.pair_odds()[column].argmin())
            speakers.settled[column], speakers.published[column] = 0, 0
            speakers.confirmed[column], speakers.confirmed[nearest] = False, True
            speakers.merge(column, nearest, retire=False)
        self.schedule.tracker.recount()

    def pair_odds(self) -> Floats:
        """Return the log odds of two people against one for every two speakers, with inf on the diagonal."""
        tracker = self.schedule.tracker
        return pair_odds(tracker.context, tracker.speakers.q, tracker.totals, self._tuning)

    def merge_closest(self) -> None:
        self.speakers.merge(*divmod(int(self.pair_odds().argmin()), len(self.speakers)), retire=False)
        self.schedule.tracker.recount()
