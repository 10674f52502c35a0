"""The block-wise LCM: whose each segment is, given the speakers that there are."""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_SEGMENTS, to_segments
from lcm_stream.base.state import Stateful, schema
from lcm_stream.engine.context import Context
from lcm_stream.engine.stream.speakers import Speakers
from lcm_stream.lcm.loop import speaker_statistics
from lcm_stream.models.interface.front_end import Observation
from lcm_stream.models.interface.tuning import Estimation

_RECENT = to_segments(6)


class Tracker(Stateful):
    STATE = schema(context="context", speakers="speakers", totals="totals", earlier="earlier", recent="recent")

    def __init__(self, estimation: Estimation, final_latency: float, width: int) -> None:
        self.context, self.speakers = Context(estimation, width), Speakers(width)
        self.lcm = estimation.lcm()
        self._reach = max(_RECENT, to_segments(final_latency) + 2 * BLOCK_SEGMENTS)
        self.recent = 0  # The first of the rows that are re-estimated at every block.
        self.earlier: Floats = np.zeros((0, width), np.float32)  # Each speaker's statistics before that row,
        self.totals: Floats = self.earlier  # and in all: (speaker, width).

    def add(self, observation: Observation, sound: Floats) -> None:
        """Take a block. Until they are estimated, its segments belong to whoever spoke last."""
        context, speakers = self.context, self.speakers
        context.add(observation, sound)
        latest = speakers.q[-1:] if len(speakers.q) else np.zeros((1, len(speakers)), np.float32)
        speakers.q = np.concatenate([speakers.q, *[latest] * BLOCK_SEGMENTS])
        if (recent := context.length - self._reach) > self.recent:
            rows = slice(self.recent, recent)
            self.earlier = self.earlier + speaker_statistics(context.statistics[rows], speakers.q[rows])
            self.recent = recent

    def estimate(self, start: int) -> None:
        """Run the LCM's step on the rows from `start` on, against speakers summed over all that was heard."""
        q = self.speakers.q
        if len(self.speakers) > 1:
            settled = self.earlier if start == self.recent else self.statistics_before(start)
            before = q[start - 1] if start else None
            q[start:] = self.lcm.run(self.context.segments(start), q[start:], len(self.lcm.scorers), settled, before)
        self.recount(earlier_too=start != self.recent)

    def recount(self, earlier_too: bool = True) -> None:
        """Bring `totals` up to date with Q."""
        recent = self.recent
        if earlier_too:
            self.earlier = self.statistics_before(recent)
        self.totals = self.earlier + speaker_statistics(self.context.statistics[recent:], self.speakers.q[recent:])

    def statistics_before(self, row: int) -> Floats:
        return self.speakers.settled + speaker_statistics(self.context.statistics[:row], self.speakers.q[:row])

    def let_go(self, count: int) -> None:
        """Fold the oldest rows into their speakers' statistics."""
        self.speakers.settled = self.statistics_before(count)
        self.speakers.q, self.speakers.told = self.speakers.q[count:], self.speakers.told[count:]
        self.context.let_go(count)
        self.recent -= count
