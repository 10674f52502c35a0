"""Writes a meeting as it happens, so that it opens with all that there was, however the process ends."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Self

import numpy as np
import soxr

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.clients.meetings.meeting import Meeting, best_labels
from lcm_stream.clients.meetings.storage import append_lines, locked
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.events import Error, Event, Status
from lcm_stream.files.results.recorder import Recorder
from lcm_stream.files.transcripts.transcript import Cue
from lcm_stream.timeline import Timeline


class MeetingAudio:
    """Keeps every channel, at no more than the engine's rate. A browser would drop any after two, so it gets a mix."""

    def __init__(self, meeting: Meeting, sample_rate: int, channels: int) -> None:
        self._given_rate, self._rate, self._channels = sample_rate, min(sample_rate, SAMPLE_RATE), channels
        self._resampler = soxr.ResampleStream(sample_rate, self._rate, channels) if sample_rate > self._rate else None
        with ExitStack() as stack:
            self._all = stack.enter_context(Recorder(meeting.audio_path, self._rate, channels, force=True))
            self._mix = stack.enter_context(Recorder(meeting.mono_path, self._rate, 1, True)) if channels > 2 else None
            self._files = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._files:
            self.write(np.zeros((0, self._channels), np.float32), is_last=True)

    def write(self, samples: Floats, is_last: bool = False) -> None:
        if self._resampler:
            samples = self._resampler.resample_chunk(np.ascontiguousarray(samples, np.float32), is_last)
        self._all.write(samples)
        if self._mix:
            self._mix.write(samples.mean(axis=1, keepdims=True))

    def skip(self, frames: int) -> None:
        for recorder in filter(None, (self._all, self._mix)):
            recorder.skip(round(frames * self._rate / self._given_rate))

    def raise_if_incomplete(self) -> None:
        self._all.raise_if_incomplete()


class MeetingRecorder:
    """On a full disk the meeting goes on, and what could not be written is tried again with what follows."""

    def __init__(self, meeting: Meeting, sample_rate: int, channels: int) -> None:
        self.meeting, self._timeline = meeting, Timeline()
        self._events: list[Event] = []
        self._cues: list[Cue] = []
        self._has_warned = False
        with ExitStack() as stack:
            stack.enter_context(locked(meeting.folder))
            append_lines(meeting.events_path, [])
            self.audio = stack.enter_context(MeetingAudio(meeting, sample_rate, channels))
            self._held = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._held:
            self.finish_labels()

    def add_events(self, events: Iterable[Event]) -> None:
        for event in events:
            self._timeline.add(event)
            if not isinstance(event, Status | Error):
                self._events.append(event)
        self._keep(self._events, lambda: append_lines(self.meeting.events_path, (e.to_map() for e in self._events)))

    def add_cues(self, cues: Iterable[Cue]) -> None:
        """Take words. One other thread may call this."""
        self._cues += cues
        self._keep(self._cues, lambda: self.meeting.add_cues(self._cues))

    def finish_labels(self) -> None:
        if self.meeting.events_path.exists():
            self.meeting.save_labels(best_labels(self.meeting.folder.name, self._timeline))

    def finish_words(self) -> None:
        self.meeting.add_cues(self._cues)
        self.meeting.finish_words()

    def _keep(self, unwritten: list[Event] | list[Cue], write: Callable[[], None]) -> None:
        try:
            if unwritten:
                write()
                unwritten.clear()
        except LcmStreamError as error:
            if not self._has_warned:
                warn(f"{error}; the meeting goes on, and writing is tried again")
            self._has_warned = True
