"""The loop of `live`: from the microphone to the labels, the recording and the words."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.clients.meetings.recorder import MeetingRecorder
from lcm_stream.clients.terminal.views import View
from lcm_stream.clients.terminal.words import HeardWords
from lcm_stream.clients.words.live import LiveTranscriber
from lcm_stream.engine.stream.diarizer import Diarizer
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Error, Event, Status
from lcm_stream.files.results.autosave import RunningResults
from lcm_stream.files.results.recorder import Recorder
from lcm_stream.service.capture.call import Call
from lcm_stream.service.capture.microphone import Lost, Microphone, Trouble

STREAM = "mic"
_STEP_SECONDS = 0.1


class Listener:
    def __init__(
        self,
        diarizer: Diarizer,
        voices: Path | None,
        running: RunningResults,
        recorder: Recorder | None,
        transcriber: LiveTranscriber | None,
        meeting: MeetingRecorder | None = None,
    ) -> None:
        self._diarizer, self._voices, self._running = diarizer, voices, running
        self._transcriber, self._meeting = transcriber, meeting
        self._recorders = [each for each in (recorder, meeting.audio if meeting else None) if each]
        self._unshown: list[Event] = []
        self._seq = 0

    def listen(self, microphone: Microphone | Call, view: View, should_stop: Callable[[], bool]) -> None:
        is_listening = True
        while is_listening:
            time.sleep(_STEP_SECONDS)
            is_listening = not (should_stop() or microphone.failed)
            for item in microphone.read(60 * microphone.sample_rate):
                self._hear(item, microphone)
            heard, level = self._diarizer.heard, self._diarizer.level
            self._add([Status(stream=STREAM, seq=self._seq, heard=heard, backlog=0.0, level=level)])
            self._show(view)

    def finish(self, view: View) -> None:
        """End the stream, and wait for the words that are still to come."""
        self._add(self._diarizer.flush())
        self._running.note_change()
        while self._transcriber and self._transcriber.backlog:
            self._show(view)
            time.sleep(_STEP_SECONDS)
        self._show(view)
        if self._meeting and self._transcriber:
            self._meeting.finish_words()

    def name_speaker(self, _stream: str, speaker: str, name: str, save: bool) -> None:
        if save:
            if self._voices is None:
                raise LcmStreamError("there is no folder to save voices in: start with --voices DIR")
            self._diarizer.save_voice(speaker, name, self._voices)
        self._add(self._diarizer.name_speaker(speaker, name))

    def _hear(self, item: Floats | Lost | Trouble, microphone: Microphone | Call) -> None:
        rate = microphone.sample_rate
        if isinstance(item, Trouble):
            self._add([Error(stream=STREAM, seq=self._seq, heard=self._diarizer.heard, **vars(item))])
        elif isinstance(item, Lost):
            for recorder in self._recorders:
                recorder.skip(item.frames)
            if self._transcriber:
                self._transcriber.push(np.zeros((item.frames, microphone.channels), np.float32), rate)
            self._add(self._diarizer.skip(item.frames / rate, item.reason))
        else:
            for recorder in self._recorders:
                recorder.write(item)
            if self._transcriber:
                self._transcriber.push(item, rate)
            self._add(self._diarizer.push(item))

    def _add(self, events: list[Event]) -> None:
        self._running.add(events)
        if self._meeting:
            self._meeting.add_events(events)
        if self._transcriber:
            self._transcriber.add_events(events)
        self._seq = events[-1].seq if events else self._seq
        self._unshown += events

    def _show(self, view: View) -> None:
        events, self._unshown = self._unshown, []
        for event in events:
            view.add(event)
        if self._transcriber:
            if words := self._transcriber.new_words():
                self._running.note_change()
            view.add_words(HeardWords(STREAM, self._diarizer.heard, self._transcriber.backlog, words))
        view.refresh()
