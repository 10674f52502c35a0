"""Error rates of verification trials."""

from collections.abc import Sequence

import numpy as np
from sklearn.metrics import roc_curve

from lcm_stream.errors import LcmStreamError

# NIST SRE 2008.
_MISS_COST, _FALSE_ALARM_COST, _TARGET_PRIOR = 10, 1, 0.01


def detection_errors(scores: Sequence[float], is_target: Sequence[bool]) -> dict[str, float]:
    """The equal error rate in percent, and the least detection cost as a share of always saying no."""
    if len(set(is_target)) < 2:
        raise LcmStreamError("the trials must include both target and nontarget ones")
    false_alarms, hits, _ = roc_curve(is_target, scores, drop_intermediate=False)
    misses = 1 - hits
    miss_weight, false_alarm_weight = _MISS_COST * _TARGET_PRIOR, _FALSE_ALARM_COST * (1 - _TARGET_PRIOR)
    return {
        "eer": 100 * float(np.interp(0, false_alarms - misses, false_alarms)),
        "min_dcf": float((misses + false_alarms * false_alarm_weight / miss_weight).min()),
    }
