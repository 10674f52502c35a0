"""Whether two speakers are two people or one. Streams and whole recordings both decide by this."""

from functools import cached_property

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SEGMENT_SECONDS
from lcm_stream.engine.context import Context
from lcm_stream.engine.counting import spread
from lcm_stream.engine.counting.turns import Turns
from lcm_stream.models.interface.calibration import Calibration
from lcm_stream.models.interface.tuning import Tuning

LEAST_SECONDS = 0.4  # A speaker with less speech than this is not one.
_AMPLE_SECONDS = 15.0  # More says no more that a speaker is a person.
_UNHEARD_MEETINGS = 3  # Boundaries that say nothing are added to those heard, so that a few count for little.
_SELDOM, _OFTEN = 0.15, 0.5  # Changes a second between two speakers. Fewer or more say nothing further.
_A_WORD, _A_PHRASE = 0.3, 1.0  # Seconds of speech.
_TAKING_TURNS, _AMPLE_HANDOVERS = (4, 8), 6  # A sound that comes and goes makes up to four.
_NARROWEST = 0.4  # About how far a telephone moves an embedding.
_SAME_NOISE, _OTHER_NOISE = 3.0, 10.0  # Decibels between two speakers' backgrounds.
_PLAIN_SECONDS, _SHORT_TURN = 10.0, 1.5  # Someone is plainly a person with so much speech, in turns of twice this.
_SHORT_TALK, _LONG_TALK = 10.0, 90.0  # Seconds of speech.
_SPARSE = 0.75  # Of a segment. Speech that fills less is more likely noise than a voice with many pauses.


def pair_odds(context: Context, q: Floats, totals: Floats, tuning: Tuning) -> Floats:
    """Return the log odds of two people against one for every two speakers, with inf on the diagonal.

    `totals` are the statistics of Q's columns.
    """
    calibration, terms = tuning.calibration, Terms(context, q, totals, tuning.calibration)
    odds = np.zeros((len(totals), len(totals)))
    for name, weight in vars(tuning.evidence).items():
        if weight:  # Each model does without some, and need not pay for them.
            odds += weight * getattr(terms, name)()
    odds += calibration.channel_llrs(totals) + calibration.handover_llrs(context.statistics, terms.owners, totals)
    return ready_for_merging(odds, totals)


def ready_for_merging(odds: Floats, totals: Floats) -> Floats:
    """Change the odds so that a faint speaker's are the lowest, and nobody's are with themselves. Return them."""
    faint = totals[:, -1] < LEAST_SECONDS
    odds[faint | faint[:, None]] -= 1e3
    odds.flat[:: len(odds) + 1] = np.inf
    return odds


class Terms:
    """What each weight of `Evidence` is multiplied by, as (speaker, speaker).

    The lesser of two speakers is whichever has said less.
    """

    def __init__(self, context: Context, q: Floats, totals: Floats, calibration: Calibration) -> None:
        self._context, self._q, self._calibration = context, q, calibration
        self.owners, self._spoken = q.argmax(axis=1), context.statistics[:, -1].copy()
        self._seconds = seconds = np.maximum(totals[:, -1], 1e-3)
        self._present = self._spoken @ q  # The seconds that the context still holds.
        self._turns = Turns(self.owners, self._spoken, seconds - self._present)
        self._boundaries, self._meetings = self._turns.boundaries(context.breaks(self._turns.around_changes))

        self._means = totals / seconds[:, None]
        voices, self._timbres = calibration.without_band(self._means)
        self._voice, self._timbre = spread.distances(voices), spread.distances(self._timbres)

    def bias(self) -> float:
        return 1.0

    def voice_distance(self) -> Floats:
        return spread.log_distances(self._voice, self._seconds)

    def voice_angle(self) -> Floats:
        return spread.log_angles(self._voice)

    def timbre_distance(self) -> Floats:
        return spread.log_distances(self._timbre, self._seconds)

    def within(self) -> Floats:
        rows = self._calibration.sound_vectors(self._context.statistics)
        pieces = spread.Pieces(self.owners, self._spoken, len(self._seconds))
        return spread.log_within(rows, pieces, self._timbres, self._timbre)

    def between(self) -> Floats:
        return spread.log_between(self._timbre.squares, self._seconds)

    def towards(self) -> Floats:
        return spread.towards_others(self._timbre.squares, self._seconds)

    def narrow_band(self) -> float:
        """On a telephone's band, people are nearer to each other."""
        if self._calibration.band_directions is None:
            return 0.0
        everyone = self._calibration.voice_vectors(self._seconds @ self._means) / np.add.reduce(self._seconds)
        return min(max(float(everyone @ self._calibration.band_directions[0]), 0), _NARROWEST)

    def seconds(self) -> Floats:
        return np.log(_least(np.minimum(self._seconds, _AMPLE_SECONDS)) + 0.5)

    def turn_length(self) -> Floats:
        return np.log(np.maximum(_least(self._turn_lengths), _SHORT_TURN))

    def substance(self) -> Floats:
        return _least(self._turns.substance())

    def density(self) -> Floats:
        """Where speech is broken by pauses and overlap, people's embeddings are nearer to each other."""
        filled = (self._spoken * self._spoken) @ self._q / (SEGMENT_SECONDS * self._present + 1e-3)
        filled = np.where(self._present > LEAST_SECONDS, np.maximum(filled, _SPARSE), 1) - 1
        return (filled[:, None] + filled) / 2

    def boundary(self) -> Floats:
        return self._boundaries / (self._meetings + _UNHEARD_MEETINGS)

    def alternation(self) -> Floats:
        return np.log(np.minimum(np.maximum((self._meetings + 0.5) / (_least(self._present) + 2), _SELDOM), _OFTEN))

    def returns(self) -> Floats:
        """When a voice has changed, the earlier one is not heard again."""
        return np.log1p(np.minimum(self._turns.handovers(_A_WORD), _AMPLE_HANDOVERS))

    def noise_change(self) -> Floats:
        """Two who take turns under unlike noise have a line each. Otherwise new noise has changed a voice."""
        noise = self._context.noise(self._q)
        is_other = np.interp(np.abs(noise[:, None] - noise), (_SAME_NOISE, _OTHER_NOISE), (0, 1))
        if not is_other.any():
            return is_other
        return is_other * np.interp(self._turns.handovers(_A_PHRASE), _TAKING_TURNS, (1, 0))

    def third(self) -> Floats:
        return np.maximum(1 - np.abs(self._other_people - 1), 0)

    def arrivals(self) -> Floats:
        """The log of the other people for each second of speech, when the later of two was first heard."""
        firsts = self._turns.arrivals()
        heard = np.maximum.outer(firsts, firsts) + _SHORT_TALK
        return np.log((np.maximum(self._other_people, 0) + 1) / np.minimum(heard, _LONG_TALK))

    @cached_property
    def _turn_lengths(self) -> Floats:
        return self._turns.lengths()

    @cached_property
    def _other_people(self) -> Floats:
        has_turns = np.minimum(np.maximum(self._turn_lengths / _SHORT_TURN - 1, 0), 1)
        is_plain = np.minimum(self._seconds / _PLAIN_SECONDS, 1) * has_turns
        return np.add.reduce(is_plain) - is_plain[:, None] - is_plain


def _least(values: Floats) -> Floats:
    return np.minimum.outer(values, values)
