"""Fits the weights of the evidence, on the pairs of speakers that streams and whole recordings really have to judge."""

import copy
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from lcm_stream.base.arrays import Flags, Floats
from lcm_stream.base.clock import SEGMENT_SECONDS, to_segments
from lcm_stream.base.tunable import TERMS
from lcm_stream.engine.context import Context
from lcm_stream.engine.counting.evidence import LEAST_SECONDS, Terms
from lcm_stream.engine.offline.clustering import Clustering
from lcm_stream.engine.stream.schedule import Schedule
from lcm_stream.lcm.loop import speaker_statistics
from lcm_stream.models.interface.tuning import Evidence, Tuning
from lcm_stream.settings import Settings
from lcm_stream.tuning.heard import Heard
from lcm_stream.tuning.references import Reference

_CUTS = (25, 80, 250)  # Seconds. A whole recording is also judged as if it ended at each of these.
_PERIOD = to_segments(2)  # Of a stream, between looks at it.
_MOST_SHARE, _LEAST_SHARE = 0.25, 0.04  # Of the speech. A pair counts by the lesser speaker's, between these.
_CLEAR_ODDS = 3.0  # Pairs count less from here on: they are seldom the ones that get it wrong.
_SHRINKAGE = 0.01  # Towards the weights so far, beside 1 for each full folder of recordings.
_NEWTON_STEPS = 6


class Examples(NamedTuple):
    terms: Floats  # (pair, term)
    is_two_people: Flags
    weights: Floats


def stream_examples(heard: Heard, reference: Reference, tuning: Tuning) -> Examples:
    schedule, rows = Schedule(tuning, Settings(), heard.width), []
    tracker, activity = schedule.tracker, reference.activity(heard.sounds.shape[0] * heard.sounds.shape[1])
    for observation, sound in zip(heard.observations, heard.sounds, strict=True):
        schedule.step(observation, sound)
        schedule.due()  # Which labels users have seen has a say in later merges.
        context = tracker.context
        if (end := context.first + context.length) % _PERIOD == 0:
            truth, age = activity[context.first : end], max(end * SEGMENT_SECONDS / 60, 1)
            found = _examples(context, tracker.speakers.q, tracker.totals, truth, tuning)
            rows += [(terms, is_two, weight / age**0.5) for terms, is_two, weight in found]
    return _joined(rows)


def recording_examples(heard: Heard, reference: Reference, tuning: Tuning) -> Examples:
    whole, rows = heard.context(tuning.estimation), []
    activity = reference.activity(whole.length)
    for length in [*(cut for cut in map(to_segments, _CUTS) if cut < 0.7 * whole.length), whole.length]:
        context, truth = copy.copy(whole), activity[:length]
        context.length, people = length, truth.any(axis=0).sum()
        clustering = Clustering(context, tuning, tuning.estimation.lcm(), context.segments())
        for q, _ in clustering.mergers(clustering.ward_start(clustering.usual_clusters())):
            totals, surplus = speaker_statistics(context.statistics, q), abs(q.shape[1] - people - 0.5)
            found = _examples(context, q, totals, truth, tuning)
            rows += [(terms, is_two, weight / (1 + surplus / 2)) for terms, is_two, weight in found]
    return _joined(rows)


def fit_evidence(kinds: Sequence[Sequence[Examples]], shares: Floats, start: Evidence) -> dict[str, float]:
    """Return the weights of a logistic regression. A term that has 0 at the `start` is one that the model does without.

    Each kind has examples for every recording, which count by that recording's share. The kinds count alike.
    """
    terms, is_two, _ = map(np.concatenate, zip(*chain(*kinds), strict=True))
    weighted = [
        np.concatenate([each.weights * share for each, share in zip(kind, shares, strict=True)]) for kind in kinds
    ]
    counts = np.concatenate([each / (each.sum() + 1e-12) for each in weighted]) * shares.sum() / len(kinds)
    usual = np.array([getattr(start, name) for name in TERMS], float)
    terms = terms * (usual != 0)
    pull = _SHRINKAGE * np.diag(terms.var(axis=0) + 0.01 if len(terms) else np.ones(len(TERMS)))

    def loss(weights: Floats) -> float:
        odds, moved = terms @ weights, weights - usual
        return float(counts @ np.logaddexp(0, np.where(is_two, -odds, odds)) + moved @ pull @ moved / 2)

    weights = usual
    for _ in range(_NEWTON_STEPS):
        chances = expit(terms @ weights)
        curvature = (terms.T * (counts * chances * (1 - chances))) @ terms + pull
        step = np.linalg.solve(curvature, terms.T @ (counts * (is_two - chances)) - pull @ (weights - usual))
        weights = min((weights + size * step for size in (1, 0.3, 0.05)), key=loss)
    return dict(zip(TERMS, weights.tolist(), strict=True))


def _examples(
    context: Context, q: Floats, totals: Floats, truth: Floats, tuning: Tuning
) -> Iterator[tuple[Floats, bool, float]]:
    """Yield each speaker with their nearest, and how much is at stake in telling whether they are one."""
    size, seconds = len(totals), totals[:, -1]
    if size < 2:
        return
    found = Terms(context, q, totals, tuning.calibration)
    terms = np.stack([np.broadcast_to(getattr(found, name)(), (size, size)) for name in TERMS], axis=-1)
    odds = terms @ [getattr(tuning.evidence, name) for name in TERMS] + np.diag(np.full(size, np.inf))
    whose = (q.T * context.statistics[:, -1]) @ truth  # (speaker, person)
    pairs = sorted({(min(a, b), max(a, b)) for a, b in enumerate(odds.argmin(axis=1))}, key=odds.__getitem__)
    for rank, (a, b) in enumerate(pairs[:4], 1):
        if (lesser := min(whose[a].sum(), whose[b].sum())) > LEAST_SECONDS:
            is_two = bool(whose[a].argmax() != whose[b].argmax())
            lost = whose[a].max() + whose[b].max() - (whose[a] + whose[b]).max()  # By merging them.
            stake = (lost / lesser if is_two else 1) * (min(lesser / seconds.sum(), _MOST_SHARE) + _LEAST_SHARE)
            yield terms[a, b], is_two, stake / rank / np.cosh(min(abs(odds[a, b]) / _CLEAR_ODDS, 5))


def _joined(rows: list[tuple[Floats, bool, float]]) -> Examples:
    """A recording with many more pairs than another counts only a little more."""
    terms = np.reshape([terms for terms, _, _ in rows], (-1, len(TERMS)))
    is_two, weights = np.array([row[1] for row in rows], bool), np.array([row[2] for row in rows])
    return Examples(terms, is_two, weights / (len(rows) + 30) ** 0.5)
