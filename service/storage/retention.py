"""Deletes old events, a little at a time, and leaves word of what is gone."""

import math
import time
from contextlib import suppress
from itertools import islice
from typing import Any

from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Error, Final
from lcm_stream.service.storage.store import Run, Store
from lcm_stream.wire.encoding import pack_event, unpack_event

_BYTES_AT_ONCE = 256 << 10  # Neither the daemon's loop nor the write-ahead log should feel it.
_RUNS_AT_ONCE = 20
_SLACK_SECONDS = 600


def expire(store: Store, running: list[Run], seconds: float) -> None:
    """Delete some of what is older than `seconds`: streams that ended before then, and running streams' events."""
    for run in running:
        with suppress(LcmStreamError):  # A damaged record is reported to whoever asks for it.
            if _is_due(store, run, seconds) and _trim(store, run, run.heard - seconds):
                return
    for run in list(islice(store.ended_runs(0), _RUNS_AT_ONCE)):
        if (run.ended or 0) >= time.time() - seconds or not delete_some_of(store, run):
            return


def delete_some_of(store: Store, run: Run) -> bool:
    """Delete the oldest part of a run, and return whether it is now gone."""
    with suppress(LcmStreamError):  # One with a damaged record goes all at once.
        if _trim(store, run, math.inf):
            return False
    store.delete(run)
    return True


def _is_due(store: Store, run: Run, seconds: float) -> bool:
    """Return whether a run has finals that are old enough to delete.

    Some slack lets events go in batches, rather than each with a write of its own.
    """
    if run.heard <= seconds:
        return False
    event = next((unpack_event(packed) for _, packed in store.events(run, kind="final")), None)
    return isinstance(event, Final) and event.heard < run.heard - seconds - min(seconds / 10, _SLACK_SECONDS)


def _trim(store: Store, run: Run, before: float) -> bool:
    """Put one error in place of the oldest events that were decided before a time; return whether more are due.

    Speakers' announcements stay, since later turns need them.
    """
    size, last_final = 0, None
    for _, packed in store.events(run):
        event = unpack_event(packed)
        if event is None or event.heard >= before or (size > _BYTES_AT_ONCE and last_final):
            break
        if isinstance(event, Final):
            size, last_final = size + len(packed), event
    if last_final:
        message = f"the final labels up to {last_final.end:.1f} s have been deleted from the daemon's store"
        place: dict[str, Any] = {"stream": run.name, "seq": last_final.seq, "heard": last_final.heard}
        error = Error(**place, code="events_expired", message=message, start=0.0, end=last_final.end)
        store.expire_events(run, last_final.seq, pack_event(error))
    return size > _BYTES_AT_ONCE
