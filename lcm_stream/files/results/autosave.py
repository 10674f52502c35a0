"""Keeps a stream's files up to date while it runs, and leaves all that was final in them however it ends."""

import io
import threading
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Self

from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.events import Event, Final, Speaker
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.results.outputs import Output, Results, move_rescued_results, save
from lcm_stream.timeline import Timeline
from lcm_stream.wire.encoding import event_json

_LIVE_PAUSE, _FILE_PAUSE = 0.05, 2.0  # The least seconds before each save.
_REST_PER_SAVE = 10  # Times as long as the last save took, so that a long stream's saves stay cheap.


class RunningResults:
    """Gathers one stream's events. Any thread can ask for the results so far."""

    def __init__(self, recording: str, tier: str, keep_events: bool) -> None:
        self._recording, self._tier = recording, tier
        self._timeline, self._lines = Timeline(), io.BytesIO() if keep_events else None
        self._lock = threading.Lock()
        self._duration = 0.0
        self.has_speech = False  # In a final label.
        self.version = 0  # Grows with each change that is worth saving.

    def add(self, events: Iterable[Event]) -> None:
        with self._lock:
            for event in events:
                self._timeline.add(event)
                self._duration = event.heard if self._timeline.ended else self._timeline.final_until
                if self._lines:
                    self._lines.write(f"{event_json(event)}\n".encode())
                self.has_speech |= isinstance(event, Final) and bool(event.turns)
                self.version += self.has_speech and isinstance(event, Final | Speaker)

    def note_change(self) -> None:
        """Ask for a save, since something else that the outputs hold has changed."""
        with self._lock:
            self.version += self.has_speech

    def results(self) -> Results:
        """Return the results so far. The final labels stand in for revised ones until the stream's end."""
        with self._lock:
            tier = "final" if self._tier == "revised" and not self._timeline.is_revised else self._tier
            labels = Labels(self._recording, self._timeline.turns(tier), self._duration)
            return Results(labels, self._lines.getvalue() if self._lines else b"")


class Autosave:
    """Saves in a thread, so that neither a slow disk nor a stalled terminal holds the other up.

    Live audio cannot be heard again, so its results grow in the outputs themselves. A file's are kept beside them
    until they are whole. Earlier output stays until there is speech to put in its place.
    """

    def __init__(self, outputs: Sequence[Output], running: RunningResults, is_live: bool) -> None:
        move_rescued_results()
        for output in outputs:
            output.file.check()
            output.file.is_live = is_live
        self._outputs, self._running = outputs, running
        growing = [output for output in outputs if not output.file.is_stream]
        self._growing = growing if is_live else [output.unfinished() for output in growing]
        self._pause = _LIVE_PAUSE if is_live else _FILE_PAUSE
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_saving, daemon=True)
        self._is_live, self._is_finished = is_live, False

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._stop()
        if self._is_finished or not self._running.has_speech:
            return
        try:
            save(self._growing, self._running.results(), rescue=True)
        except LcmStreamError as error:
            if kind is None:
                raise
            warn(str(error))  # What ended the stream is the error to show.

    @property
    def unfinished_files(self) -> list[Path]:
        """Where the labels of a file that was not finished are kept."""
        is_kept = self._running.has_speech and not (self._is_live or self._is_finished)
        return [output.file.path for output in self._growing if is_kept]

    def finish(self, results: Results) -> None:
        """Write the whole result."""
        self._stop()
        try:
            save(self._outputs, results, rescue=True)
        except LcmStreamError:
            self._is_finished = True
            raise
        self._is_finished = True
        for output in self._outputs:
            output.file.unfinished().remove()

    def _stop(self) -> None:
        self._closing.set()
        self._thread.join()

    def _keep_saving(self) -> None:
        saved, pause, has_warned = 0, self._pause, False
        while self._growing and not self._closing.wait(pause):
            began, version = time.monotonic(), self._running.version
            if version != saved:
                try:
                    save(self._growing, self._running.results())
                    saved = version
                except LcmStreamError as error:
                    if not has_warned:
                        warn(f"{error}; the labels are held in memory, and saving is tried again")
                    has_warned = True
            pause = max(self._pause, _REST_PER_SAVE * (time.monotonic() - began))
