"""The networks, with the default model's i-vectors and voice activity detection beside them.

An embedding spans a second and comes late, while an i-vector places a change within a segment. The i-vectors' own
detector hears distant speech that segmentation misses, and speaks for the audio that the networks have yet to hear.
"""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_FRAMES, BLOCK_SEGMENTS, FRAMES_PER_SECOND, SEGMENT_FRAMES
from lcm_stream.base.state import schema
from lcm_stream.models.interface.front_end import FrontEnd, Observation, WrappingFrontEnd
from lcm_stream.models.neural.listener import Listener, shift
from lcm_stream.models.neural.triggers import Trigger

_DETECTOR_SAY = 0.5  # In what segmentation takes for silence.
_DETECTOR_VOTE = 0.03  # Where one window's vote weighs up to 1. Even at a window's edge, segmentation knows better.
# Until the networks hear a segment, it has this much of the last embedding: a voice, but no say in who is given it.
_FAINT = 0.01
# Speech that segmentation has had its say on, and missed, is never embedded. It counts so much towards a speaker.
_MISSED_SPEECH, _ENOUGH_SAY = 0.25, 0.3


class NeuralFrontEnd(WrappingFrontEnd):
    """An observation reaches back over the whole window when the networks have just run."""

    STATE = schema(
        listener="_listener",
        trigger="_trigger",
        ivectors="_ivectors",
        statistics="_statistics",
        activity="_activity",
        earlier_embedding="_earlier_embedding",
    )

    def __init__(self, listener: Listener, trigger: Trigger, ivectors: FrontEnd, ivector_width: int) -> None:
        self._listener, self._trigger, self._ivectors = listener, trigger, ivectors
        # What the i-vectors' front end has said of the window: its rows, and the chances of speech and of overlap.
        self._statistics: Floats = np.zeros((trigger.reach.window, ivector_width), np.float32)
        self._activity: Floats = np.zeros((trigger.reach.window * SEGMENT_FRAMES, 2), np.float32)
        self._earlier_embedding = listener.embeddings(1)[0]  # The last one so far.

    @property
    def inner(self) -> FrontEnd:
        return self._ivectors

    def extend(self, block: Floats, observation: Observation, is_last: bool) -> Observation:
        shift(self._statistics, BLOCK_SEGMENTS)
        self._statistics[-len(observation.statistics) :] = observation.statistics
        shift(self._activity, BLOCK_FRAMES)
        self._activity[-len(observation.speech) :, 0] = observation.speech
        if observation.overlap is not None:
            self._activity[-len(observation.overlap) :, 1] = observation.overlap
        self._listener.advance(block)
        if is_due := self._trigger.is_due(self._statistics, self._activity, is_last):
            self._listener.listen(self._activity[:, 0])
        rows = len(self._statistics) if is_due else len(observation.speech) // SEGMENT_FRAMES
        is_heard = is_due or self._listener.votes[-rows * SEGMENT_FRAMES, 2] > 0
        found = self._fused(rows) if is_heard else self._unheard(rows)
        return Observation(*found, second_opinion=observation.speech, is_guess=not is_due)

    def _fused(self, rows: int) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the last segments' statistics, and their chances of speech, of overlap and of a change."""
        for_speech, for_overlap, weight = self._listener.votes[-rows * SEGMENT_FRAMES :].T
        own_speech, own_overlap = self._activity[-rows * SEGMENT_FRAMES :].T
        speech = for_speech + _DETECTOR_SAY * own_speech * (weight - for_speech) + _DETECTOR_VOTE * own_speech
        overlap, total = for_overlap + _DETECTOR_VOTE * own_overlap, weight + _DETECTOR_VOTE

        own, changes = self._statistics[-rows:], self._listener.changes(rows)
        voted = np.add.reduce((for_speech / (weight + 1e-6)).reshape(rows, -1), axis=1, keepdims=True)
        share = np.where(weight[::SEGMENT_FRAMES, None] > _ENOUGH_SAY, np.float32(_MISSED_SPEECH), np.float32(1))
        seconds = np.maximum(voted / FRAMES_PER_SECOND, share * own[:, -1:])
        return _joined(self._embeddings(changes), own, seconds), speech / total, overlap / total, changes

    def _unheard(self, rows: int) -> tuple[Floats, Floats, Floats, Floats]:
        """Return what `_fused` comes to where the networks have heard nothing yet, which is in most blocks."""
        own, (speech, overlap) = self._statistics[-rows:], self._activity[-rows * SEGMENT_FRAMES :].T.copy()
        embedding = self._earlier_embedding if self._earlier_embedding.any() else self._earlier_embedding + _FAINT
        return _joined(_FAINT * embedding, own, own[:, -1:]), speech, overlap, np.zeros(rows, np.float32)

    def _embeddings(self, changes: Floats) -> Floats:
        """Return those of the last segments. One that has none carries on the last, if its speaker is the same."""
        rows = len(changes)
        vectors = np.concatenate([[self._earlier_embedding], self._listener.embeddings(rows)])
        staying = (1 - changes) * (self._listener.votes[-rows * SEGMENT_FRAMES :: SEGMENT_FRAMES, 2] > 0)
        embedded = (np.vecdot(vectors[1:], vectors[1:]) > 0).tolist()
        sources, strengths = [0], [0.0]
        for row, (is_embedded, stays) in enumerate(zip(embedded, staying.tolist(), strict=True), 1):
            sources.append(row if is_embedded else sources[-1])
            strengths.append(1.0 if is_embedded else max(strengths[-1] * stays, _FAINT))
        self._earlier_embedding = vectors[sources[-1]].copy()
        if not vectors[0].any():  # A stream's first speech must not seem to be someone else's for want of one.
            vectors[0] = np.add.reduce(vectors) / len(vectors) + _FAINT
        return vectors[sources[1:]] * np.array(strengths[1:], np.float32)[:, None]


def _joined(embeddings: Floats, own: Floats, seconds: Floats) -> Floats:
    """Return rows of the embeddings and the i-vectors in `own`, both times the seconds, and then those."""
    rows = np.empty((len(own), embeddings.shape[-1] + own.shape[1]), np.float32)
    np.multiply(embeddings, seconds, rows[:, : embeddings.shape[-1]])
    np.multiply(own, seconds / np.maximum(own[:, -1:], 0.1), rows[:, embeddings.shape[-1] :])
    rows[:, -1:] = seconds
    return rows
