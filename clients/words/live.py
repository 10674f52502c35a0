"""Recognises a live stream's words in a thread, so that its labels never wait for them."""

import threading
from collections import deque
from collections.abc import Sequence
from typing import Self

from lcm_stream.audio.blocks import BlockCutter
from lcm_stream.audio.channels.routing import Router
from lcm_stream.base.arrays import Floats
from lcm_stream.clients.words.utterances import Utterance, UtteranceCutter
from lcm_stream.clients.words.whisper import Whisper, in_windows
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.events import Event
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.transcripts.attach import attach_speakers
from lcm_stream.files.transcripts.streaming import Word, WordLabeller
from lcm_stream.files.transcripts.transcript import Cue, Transcript
from lcm_stream.timeline import JoinedTurns, Timeline

MAX_BACKLOG = 1800.0  # Seconds of speech, which take 115 MB.
_PAUSE, _LONGEST = 0.3, 12.0


class LiveTranscriber:
    """Give it the audio that a Diarizer gets, and the events that come of it."""

    def __init__(self, whisper: Whisper) -> None:
        self._whisper = whisper
        self._blocks: BlockCutter | None = None
        self._router = Router("auto")  # So that Whisper does not hear an echo beside its source.
        self._cutter = UtteranceCutter(_PAUSE, _LONGEST)
        self._timeline, self._labeller = Timeline(), WordLabeller("provisional")
        self._labelled: list[Word] = []
        self._cues: list[Cue] = []  # Only the thread adds to them.
        self._cues_taken = 0
        self._waiting: deque[Utterance] = deque()
        self._in_hand: list[Utterance] = []
        self._dropped = 0.0
        self._failure: str | None = None
        self._is_closing = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._keep_recognising)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._is_closing = True
            self._changed.notify()
        self._thread.join()
        if left := self.backlog:
            warn(f"the last {left:.0f} s of speech were not recognised, and are not in the transcript")

    @property
    def backlog(self) -> float:
        """Seconds of speech that are cut and not yet recognised."""
        with self._changed:
            return sum(utterance.seconds for utterance in (*self._in_hand, *self._waiting))

    def push(self, samples: Floats, sample_rate: int) -> None:
        """Take audio, laid out as (frame, channel), before its events."""
        self._blocks = self._blocks or BlockCutter(sample_rate)
        for block in self._blocks.push(samples):
            self._cutter.push(self._router.push(block).whole)

    def add_events(self, events: Sequence[Event]) -> None:
        timeline = self._timeline
        for event in events:
            timeline.add(event)
        self._labelled += self._labeller.add_events(events)
        if not events:
            return
        if timeline.ended and self._blocks:
            for block in self._blocks.flush():
                self._cutter.push(self._router.push(block).whole)
        turns = JoinedTurns([*timeline.final_since(self._cutter.start), *timeline.pending]).turns
        for utterance in self._cutter.cut(turns, timeline.labelled_until, timeline.final_until, timeline.ended):
            self._enqueue(utterance)

    def new_words(self) -> list[Word]:
        """Return the words recognised since the last call, with the best labels that there are now."""
        cues = self._cues[self._cues_taken :]
        self._cues_taken += len(cues)
        heard = [Word(word.start, word.end, word.text) for cue in cues for word in cue.words]
        words, self._labelled = self._labelled + self._labeller.add_words(heard), []
        return words

    def transcript(self, labels: Labels) -> Transcript:
        """Return what is recognised of the time that `labels` cover, with their speakers. Any thread can ask."""
        cues = [cue for cue in self._cues[:] if self._timeline.ended or cue.end <= labels.duration]
        return attach_speakers(Transcript(cues), labels.turns)

    def raise_if_incomplete(self) -> None:
        if self._dropped:
            raise LcmStreamError(f"the transcript lacks {self._dropped:.0f} s of speech: {self._failure}")

    def _enqueue(self, utterance: Utterance) -> None:
        with self._changed:
            self._waiting.append(utterance)
            while self._waiting and self.backlog > MAX_BACKLOG:
                self._drop([self._waiting.popleft()], "Whisper fell too far behind; a smaller model is faster")
            self._changed.notify()

    def _drop(self, utterances: list[Utterance], reason: str) -> None:
        if reason != self._failure:
            warn(f"some speech is left out of the transcript: {reason}")
        self._failure = reason
        self._dropped += sum(utterance.seconds for utterance in utterances)

    def _keep_recognising(self) -> None:
        while window := self._next_window():
            try:
                self._cues += self._whisper.recognise(window)
            except Exception as error:  # Such as a lack of memory. The labels and later words go on.
                with self._changed:
                    self._drop(window, f"Whisper failed: {type(error).__name__}: {error}")

    def _next_window(self) -> list[Utterance]:
        """Wait for speech, and take all that fits one window: that is how a backlog is made up."""
        with self._changed:
            self._in_hand = []
            self._changed.wait_for(lambda: self._waiting or self._is_closing)
            if not self._is_closing:
                self._in_hand = [self._waiting.popleft() for _ in next(in_windows(self._waiting))]
            return self._in_hand
