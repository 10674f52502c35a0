"""Checks a replayed journal against the store, and splices the stream if they differ.

The same release on the same processor replays exactly, and then the engine's events pass untouched.
"""

import logging
from collections.abc import Iterable, Iterator, Sequence
from itertools import takewhile

from lcm_stream.events import Error, Event, Final, Provisional, Speaker
from lcm_stream.service.storage.store import Run, Store, events_newest_first
from lcm_stream.service.streaming.splice import Splice, new_speakers
from lcm_stream.service.workers.engines import Outcome, Packed, Step, packed
from lcm_stream.wire.encoding import unpack_event

log = logging.getLogger(__name__)


class Resumption:
    """`labels` is what an earlier splice of this stream left in its journal."""

    def __init__(self, store: Store, record: Run, steps: int, labels: dict[str, str] | None) -> None:
        self.steps_left = steps
        self._store, self._record, self._earlier_labels = store, record, labels
        self._checkpoint_heard: float | None = None
        self._replayed: list[Event] = []
        self._stored: list[Event] = []
        self._final_until = 0.0
        self._splice: Splice | None = None

    @property
    def labels(self) -> dict[str, str] | None:
        """What the journal must keep for the next start, if the stream is spliced."""
        return None if self._splice is None else dict(self._splice.labels)

    def take_replayed(self, outcome: Outcome) -> list[Packed]:
        """Return the events to publish, of which there can be some only after the journal's last step."""
        if self._checkpoint_heard is None:
            self._checkpoint_heard = outcome.heard
        self._replayed += _unpacked(event for *_, event in outcome.events)
        self.steps_left -= 1
        return [] if self.steps_left else self._compare(self._checkpoint_heard)

    def step_for_engine(self, step: Step) -> Step:
        """Return the step with the engine's own label in place of a published one."""
        if self._splice is None or step[0] != "name":
            return step
        own = self._splice.engine_label(step[1])
        return ["name", own, *step[2:]] if own else ["nothing"]

    def refusal_of(self, step: Step) -> Sequence[str] | None:
        if self._splice is None or step[0] != "name":
            return None
        if not self._splice.is_announced(step[1]):
            return "unknown_speaker", f"the stream {self._record.name} has no speaker {step[1]}"
        if step[3] and self._splice.engine_label(step[1]) is None:
            return "too_short", f"nothing of {step[1]} has been heard since the daemon was upgraded"
        return None

    def fit(self, step: Step, events: Sequence[Packed]) -> Sequence[Packed]:
        """Return what to publish for the events of a step that came after the journal."""
        fresh = _unpacked(event for *_, event in events)
        if self._splice is None:
            if self._carry_on(fresh):
                return events
            self._replayed = []
            self._splice = self._new_splice(self._record.heard)
        return packed(self._splice.fit(fresh, (step[1], step[2]) if step[0] == "name" else None))

    def _compare(self, since: float) -> list[Packed]:
        self._stored = list(takewhile(lambda event: event.heard > since, self._newest_first()))[::-1]
        # An error stands for expired finals.
        ends = (event.end or 0.0 for event in self._newest_first() if isinstance(event, Final | Error))
        self._final_until = next(ends, 0.0)
        lasting = [event for event in self._replayed if event.heard > since and not isinstance(event, Provisional)]
        last_seq = self._replayed[-1].seq if self._replayed else self._record.seq
        if self._earlier_labels is None and lasting == self._stored and last_seq == self._record.seq:
            return []
        self._splice = self._new_splice(since)
        self._splice.match_speakers(self._replayed, self._stored)
        return packed(self._splice.catch_up(self._replayed))

    def _newest_first(self) -> Iterator[Event]:
        return filter(None, map(unpack_event, events_newest_first(self._store, self._record)))

    def _carry_on(self, events: list[Event]) -> bool:
        """Whether these follow from what is stored. A short journal can match, though its checkpoint does not."""
        final_until = self._final_until
        for seq, event in enumerate(events, self._record.seq + 1):
            if event.seq != seq or (isinstance(event, Final) and event.start != final_until):
                return False
            final_until = event.end if isinstance(event, Final) else final_until
        self._final_until = final_until
        return True

    def _new_splice(self, agreed_until: float) -> Splice:
        log.info("%s was begun by another engine; its labels go on from the stored ones", self._record.name)
        stored = _unpacked(event for _, event in self._store.events(self._record, kind="speaker"))
        announcements = [event for event in stored if isinstance(event, Speaker)]
        splice = Splice(self._record, self._final_until, announcements)
        if self._earlier_labels is None:
            agreed = new_speakers(event for event in announcements if event.heard <= agreed_until)
            splice.labels = {label: label for label in agreed}
        else:
            splice.labels = dict(self._earlier_labels)
        return splice


def _unpacked(events: Iterable[bytes]) -> list[Event]:
    return list(filter(None, map(unpack_event, events)))
