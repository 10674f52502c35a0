"""Whether two speakers are two people or one. Streams and whole recordings both decide by this."""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.engine.context import Context
from lcm_stream.engine.counting.spread import Pieces, distances, log_angles, log_between, log_within
from lcm_stream.engine.counting.turns import Turns
from lcm_stream.models.interface.calibration import Calibration
from lcm_stream.models.interface.tuning import Tuning

LEAST_SECONDS = 0.4  # A speaker with less speech than this is not one.
_UNHEARD_MEETINGS = 3  # Boundaries that say nothing are added to those heard, so that a few count for little.
_SELDOM = 0.15  # Changes a second between two speakers. Fewer say no more.
_SAME_NOISE, _OTHER_NOISE = 3.0, 10.0  # Decibels between two speakers' backgrounds.
_PLAIN_SECONDS, _SHORT_TURN = 10.0, 1.5  # Someone is plainly a person with so much speech, in turns of twice this.


def pair_odds(context: Context, q: Floats, totals: Floats, tuning: Tuning) -> Floats:
    """Return the log odds of two people against one for every two speakers, with inf on the diagonal.

    `totals` are the statistics of Q's columns.
    """
    calibration, terms = tuning.calibration, pair_terms(context, q, totals, tuning.calibration)
    odds = sum((getattr(tuning.evidence, name) * term for name, term in terms.items()), np.zeros((len(totals),) * 2))
    odds += calibration.channel_llrs(totals) + calibration.handover_llrs(context.statistics, q.argmax(axis=1), totals)
    return ready_for_merging(odds, totals)


def ready_for_merging(odds: Floats, totals: Floats) -> Floats:
    """Change the odds so that a faint speaker's are the lowest, and nobody's are with themselves. Return them."""
    faint = totals[:, -1] < LEAST_SECONDS
    odds[faint | faint[:, None]] -= 1e3
    odds.flat[:: len(odds) + 1] = np.inf
    return odds


def pair_terms(context: Context, q: Floats, totals: Floats, calibration: Calibration) -> dict[str, Floats | float]:
    """Return what each weight of `Evidence` is multiplied by: a number, or (speaker, speaker)."""
    owners, spoken, seconds = q.argmax(axis=1), context.statistics[:, -1].copy(), np.maximum(totals[:, -1], 1e-3)
    means = totals / seconds[:, None]
    voices, timbres = calibration.voice_vectors(means), calibration.sound_vectors(means)
    if calibration.band_directions:  # Or someone who puts a headset on would be someone new.
        voices, timbres = map(_without, (voices, timbres), calibration.band_directions)
    voice, timbre = distances(voices, seconds), distances(timbres, seconds)
    pieces = Pieces(owners, spoken, len(seconds))

    present = spoken @ q  # The seconds that the context still holds.
    turns, least = Turns(owners, spoken, seconds - present), _lesser(present)
    (boundaries, meetings), lengths = turns.boundaries(context.breaks(turns.around_changes)), turns.lengths()
    unheard, noise = _UNHEARD_MEETINGS / (meetings + _UNHEARD_MEETINGS), context.noise(q)
    is_plain = np.minimum(seconds / _PLAIN_SECONDS, 1) * np.minimum(np.maximum(lengths / _SHORT_TURN - 1, 0), 1)
    other_people = np.add.reduce(is_plain) - is_plain[:, None] - is_plain
    return {
        "bias": 1.0,
        "voice_distance": voice.log_distance,
        "voice_angle": log_angles(voice),
        "timbre_distance": timbre.log_distance,
        "within": log_within(calibration.sound_vectors(context.statistics), pieces, timbres, timbre),
        "between": log_between(timbre.squares, seconds),
        "turn_length": np.log(_lesser(lengths)),
        "substance": _lesser(turns.substance()),
        "boundary": boundaries / (meetings + _UNHEARD_MEETINGS),
        "alternation": np.log(np.maximum((meetings + 0.5) / (least + 2), _SELDOM)),
        # Two who take turns under unlike noise have a line each. If they do not, the noise has changed, and the voice.
        "noise_change": np.interp(np.abs(noise[:, None] - noise), (_SAME_NOISE, _OTHER_NOISE), (0, 1)) * unheard**2,
        "third": np.maximum(1 - np.abs(other_people - 1), 0),
    }


def _without(vectors: Floats, direction: Floats) -> Floats:
    return vectors - (vectors @ direction)[:, None] * direction


def _lesser(values: Floats) -> Floats:
    return np.minimum.outer(values, values)
