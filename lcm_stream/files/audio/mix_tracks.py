"""Finds a track that is the mix of the others, as screen recorders write, so that it is not one more party."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.files.audio.source import AudioSource

_JUDGED_SECONDS = 300.0
_FRAMES_A_SECOND = 10
_QUIET = 0.01  # Of the mean power. Below it, a codec's noise is much of the sound.
_UNEXPLAINED = 0.05  # The most of a mix's power that the other tracks may leave unexplained.
_LEAST_PART = 0.01  # Of a mix's power, for a track to count as a part of it.
_RELATED, _COPY = 0.5, 0.99  # Correlations.


def find_mix_tracks(tracks: AudioSource) -> list[int]:
    """Read the start of tracks that lie side by side, and return the columns that are sums of two or more others."""
    covariance, left = np.zeros((tracks.channels, tracks.channels)), _JUDGED_SECONDS * tracks.sample_rate
    for chunk in tracks.chunks:
        for frame in _frames(np.nan_to_num(chunk), tracks.sample_rate):
            products = np.cov(frame.T, bias=True)
            if (power := products.trace()) > 0:  # Roots give a quiet person a say, but hardly the noise.
                covariance += products / np.sqrt(power)
        if (left := left - len(chunk)) <= 0:
            break
    norms = np.sqrt(covariance.diagonal()) + 1e-30
    correlations = covariance / np.outer(norms, norms)
    return [track for track in range(tracks.channels) if _is_mix(track, correlations)]


def without_mixes(tracks: AudioSource, mixes: list[int]) -> AudioSource:
    """Silence the mixes, but for any moment at which they hold a sound that no other track has.

    They keep their columns, so that a channel's number stays that of its track.
    """
    parts = [track for track in range(tracks.channels) if track not in mixes]

    def chunks() -> Iterator[Floats]:
        total, count = np.zeros(len(mixes)), 0
        for chunk in tracks.chunks:
            chunk = np.nan_to_num(chunk)
            total, count = total + np.square(chunk[:, mixes], dtype=np.float64).sum(axis=0), count + len(chunk)
            for frame in _frames(chunk, tracks.sample_rate):
                rest = frame[:, mixes] - frame[:, parts] @ np.linalg.lstsq(frame[:, parts], frame[:, mixes])[0]
                frame[:, mixes] *= rest.var(axis=0) > np.maximum(
                    frame[:, mixes].var(axis=0) / 2, _QUIET * total / count
                )
            yield chunk

    return replace(tracks, chunks=chunks()) if mixes else tracks


def _frames(chunk: Floats, rate: int) -> list[Floats]:
    return np.array_split(chunk, max(len(chunk) * _FRAMES_A_SECOND // rate, 1))


def _is_mix(track: int, correlations: Floats) -> bool:
    from scipy.optimize import nnls  # It is slow to load, and few files have three tracks.

    others = np.flatnonzero(correlations[track] < _COPY)
    others = others[others != track]
    if len(others) < 2:
        return False
    among, with_track = correlations[np.ix_(others, others)], correlations[others, track]
    # No gain may be negative, or each part would count too, as the mix less the other parts.
    root = np.linalg.cholesky(among + 1e-6 * np.eye(len(others)))
    gains = nnls(root.T, np.linalg.solve(root, with_track))[0]
    parts = np.flatnonzero(gains**2 > _LEAST_PART)
    # A microphone between two others is nearly their sum too, but those hear the same sound.
    has_unrelated_parts = len(parts) > 1 and among[np.ix_(parts, parts)].min() < _RELATED
    return bool(has_unrelated_parts and gains @ with_track > 1 - _UNEXPLAINED)
