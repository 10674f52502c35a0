"""What the people of the other channels mean for counting those of one."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.models.interface.calibration import Calibration
from lcm_stream.models.interface.tuning import Tuning

_TELEPHONE_RATE = 8000
_AT_HOME = 2.0  # A voice belongs to a channel where it has said this many times as much.
_NOBODY_NEW = 100.0  # Outweighs any LLR.


def for_sample_rate(tuning: Tuning, sample_rate: int) -> Tuning:
    """Return the tuning for audio at this rate, which tells whether its channels are a telephone call's."""
    return tuning.with_constants({"counting": {"is_telephone": sample_rate <= _TELEPHONE_RATE}})


def beside_other_channels(tuning: Tuning, others: Callable[[], Floats], is_second_expected: bool = False) -> Tuning:
    """Return the tuning for a channel beside others that have speakers. `others` gives their statistics."""
    counting = replace(tuning.counting, is_one_of_several=not is_second_expected)
    return replace(tuning, counting=counting, calibration=_Accompanied(**vars(tuning.calibration), others=others))


@dataclass(frozen=True, kw_only=True)
class _Accompanied(Calibration):
    others: Callable[[], Floats] = field(compare=False)

    def channel_llrs(self, totals: Floats) -> Floats:
        """A voice that has strayed in from another channel is no further person, however unlike those here it is."""
        others, seconds = self.others(), totals[:, -1:]
        strays = (self.llr(totals[:, None], others) < 0) & (others[:, -1] > _AT_HOME * seconds)
        lesser = strays.any(axis=1, keepdims=True) & (seconds < seconds.T)
        return np.float32(-_NOBODY_NEW) * (lesser | lesser.T)
