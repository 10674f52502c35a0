"""How release 0.2.0 counted a whole recording's speakers.

It filed the page's corrections under a digest of the turns that it found, so those turns must be found again, to the
frame. That also takes its constants for speech, the PLDA and the LCM, which are still the shipped ones.
"""

import copy
import math
from pathlib import Path

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.engine.counting.evidence import ready_for_merging
from lcm_stream.engine.counting.turns import Turns
from lcm_stream.engine.offline.clustering import Clustering
from lcm_stream.engine.offline.diarize import OfflineSystem
from lcm_stream.events import Turn
from lcm_stream.files.audio.reading import open_audio
from lcm_stream.lcm.loop import speaker_statistics


def turns_of_0_2_0(system: OfflineSystem, audio: Path) -> list[Turn]:
    """Return what release 0.2.0 found in a file, with this system's model and settings."""
    earlier = copy.copy(system)
    earlier.model, earlier.init, earlier.kind_of_clustering = system.model.as_in_0_2_0(), "soft", EarlierClustering
    with open_audio(audio) as source:
        return earlier.run(source.chunks, source.sample_rate).turns


class EarlierClustering(Clustering):
    def margins(self, q: Floats) -> Floats:
        counting, earlier = self.tuning.counting, self.tuning.earlier_counting
        newcomer, crowd, known = earlier.newcomer, earlier.crowd, q.shape[1] - 1
        if counting.is_one_of_several:
            newcomer, crowd = newcomer + crowd + (8.0 if counting.is_telephone else 2.5), 0.0
        seconds = min(float(self.context.statistics[:, -1].sum()), 300.0)
        crowd *= math.log2(4 / min(known, 6)) if known > 1 else 0.0
        return self._llrs(q) - (newcomer + earlier.caution * math.log1p(seconds / 30) + crowd + earlier.hindsight)

    def closest(self, q: Floats) -> float:
        return float(self._llrs(q).min())

    def _rounds_after_a_merge(self) -> int:
        return 4

    def _llrs(self, q: Floats) -> Floats:
        context, calibration, weights = self.context, self.tuning.calibration, self.tuning.earlier_counting
        totals, owners, seconds = speaker_statistics(context.statistics, q), q.argmax(axis=1), context.statistics[:, -1]
        turns = Turns(owners, seconds, totals[:, -1] - seconds @ q)
        boundaries, meetings = turns.boundaries(context.switch(0)[turns.around_changes])
        llrs = calibration.llr_matrix(totals, context.sounds(q))
        llrs += weights.boundary_weight * (boundaries / np.maximum(meetings, 1))
        llrs += calibration.handover_llrs(context.statistics, owners, totals)
        llrs += weights.turn_weight * np.minimum.outer(turns.substance(), turns.substance())
        return ready_for_merging(llrs, totals)
