"""Makes new voices of the training speakers, by moving their formants.

A few thousand speakers are soon learned by heart. Each morph is a voice that the teacher embeds anew.
"""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.models.bottleneck.filterbank import HERTZ

ENVELOPE_CEPSTRA = 30
_KNOTS = np.array([0, 400, 900, 1600, 2500, 3600, 5200, 8000])  # Hertz.
_SHIFT, _OWN_SHIFT = 0.08, 0.09  # Deviations of the log frequency: of all formants together, and of each by itself.

_ORDERS = np.arange(ENVELOPE_CEPSTRA, dtype=np.float32)[:, None]
_ANGLES = (np.pi * HERTZ / HERTZ[-1]).astype(np.float32)
_COSINES = np.cos(_ORDERS * _ANGLES)  # (cepstrum, bin)
_ANALYSIS = np.linalg.pinv(_COSINES)


def draw_morph(rng: np.random.Generator) -> Floats:
    """Return the log of the factor by which frequency is warped at each knot."""
    shifts = rng.normal(0, _SHIFT) + rng.normal(0, _OWN_SHIFT, len(_KNOTS))
    shifts[-1] = 0
    return shifts.astype(np.float32)


def morphed(spectra: Floats, morph: Floats) -> Floats:
    """Return power spectra, (spectrum, bin), with their envelope warped. Each keeps its harmonics and its power."""
    angles = np.minimum(_ANGLES * np.exp(np.interp(HERTZ, _KNOTS, morph)), np.pi).astype(np.float32)
    cepstra = np.log(spectra + (1e-9 * spectra.mean() + 1e-20)) @ _ANALYSIS
    changed = spectra * np.exp(cepstra @ (np.cos(_ORDERS * angles) - _COSINES))
    return changed * (spectra.sum(axis=1, keepdims=True) / (changed.sum(axis=1, keepdims=True) + 1e-20))
