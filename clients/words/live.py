"""Recognises a live stream's words in a thread, so that its labels never wait for them."""

import copy
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Self

from lcm_stream.audio.blocks import BlockCutter
from lcm_stream.audio.channels.routing import Router
from lcm_stream.audio.mixing import Mixer
from lcm_stream.base.arrays import Floats
from lcm_stream.clients.words.utterances import Utterance, UtteranceCutter, with_their_pauses
from lcm_stream.clients.words.whisper import Whisper
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.events import End, Event, Final, Provisional, Turn
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.transcripts.attach import attach_speakers
from lcm_stream.files.transcripts.streaming import Word, WordLabeller
from lcm_stream.files.transcripts.transcript import Cue, Transcript
from lcm_stream.timeline import JoinedTurns, Timeline

MAX_BACKLOG = 1800.0  # Seconds of speech, which take 115 MB.
_PAUSE, _LONGEST = 0.3, 12.0
_AT_ONCE = 28.0  # Seconds. Whisper hears 30 s at a time, and takes about as long over less.


class _Side:
    """The speech and the words of one channel's turns, or of the turns that have no channel."""

    def __init__(self, channel: int | None) -> None:
        self.channel, self.cutter = channel, UtteranceCutter(_PAUSE, _LONGEST)
        self.cues: list[Cue] = []  # Only the thread adds to them.
        self._cues_taken = 0
        self._timeline, self._labeller = Timeline(), WordLabeller("provisional")
        self._labelled: list[Word] = []

    def add_events(self, events: Sequence[Event]) -> Iterator[Utterance]:
        """Take the stream's events, and return the utterances that they complete."""
        timeline = self._timeline
        events = [replace(e, turns=self._own(e.turns)) if isinstance(e, Final | Provisional) else e for e in events]
        for event in events:
            timeline.add(event)
        self._labelled += self._labeller.add_events(events)
        turns = JoinedTurns([*timeline.final_since(self.cutter.start), *timeline.pending]).turns
        return self.cutter.cut(turns, timeline.labelled_until, timeline.final_until, timeline.ended)

    def new_words(self) -> list[Word]:
        cues = self.cues[self._cues_taken :]
        self._cues_taken += len(cues)
        heard = [Word(word.start, word.end, word.text) for cue in cues for word in cue.words]
        words, self._labelled = self._labelled + self._labeller.add_words(heard), []
        return words

    def _own(self, turns: Sequence[Turn]) -> tuple[Turn, ...]:
        return tuple(turn for turn in turns if turn.channel == self.channel)


class LiveTranscriber:
    """Give it the audio that a Diarizer gets, and the events that come of it.

    Channels that have their own people are recognised apart, so that words spoken at the same time are all kept.
    """

    def __init__(self, whisper: Whisper) -> None:
        self.on_cues: Callable[[list[Cue]], None] | None = None  # Gets what has just been recognised, in the thread.
        self._whisper = whisper
        self._recognisers: dict[int | None, Whisper] = {}
        self._blocks: BlockCutter | None = None
        self._mixer, self._router = Mixer(), Router("separate")
        self._sides = [_Side(None)]  # And then one for each channel, if there are several.
        self._waiting: deque[Utterance] = deque()
        self._in_progress: list[Utterance] = []
        self._dropped = 0.0
        self._failure: str | None = None
        self._has_ended = self._is_closing = False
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
            return sum(utterance.seconds for utterance in (*self._in_progress, *self._waiting))

    def push(self, samples: Floats, sample_rate: int) -> None:
        """Take audio, laid out as (frame, channel), before its events."""
        self._blocks = self._blocks or BlockCutter(sample_rate)
        for block in self._blocks.push(samples):
            self._hear(block)

    def add_events(self, events: Sequence[Event]) -> None:
        if any(isinstance(event, End) for event in events):
            self._has_ended = True
            for block in self._blocks.flush() if self._blocks else ():
                self._hear(block)
        if events:
            cut = [replace(each, channel=side.channel) for side in self._sides for each in side.add_events(events)]
            for utterance in sorted(cut, key=lambda utterance: utterance.start):
                self._enqueue(utterance)

    def new_words(self) -> list[Word]:
        """Return the words recognised since the last call, with the best labels that there are now."""
        each = [words for side in self._sides if (words := side.new_words())]
        return [word for words in sorted(each, key=lambda words: words[0].start) for word in words]

    def transcript(self, labels: Labels) -> Transcript:
        """Return what is recognised of the time that `labels` cover, with their speakers. Any thread can ask."""
        cues = [cue for side in self._sides for cue in side.cues[:] if self._has_ended or cue.end <= labels.duration]
        return attach_speakers(Transcript(sorted(cues, key=lambda cue: cue.start)), labels.turns)

    def raise_if_incomplete(self) -> None:
        if self._dropped:
            raise LcmStreamError(f"the transcript lacks {self._dropped:.0f} s of speech: {self._failure}")

    def _hear(self, block: Floats) -> None:
        whole = self._sides[0]
        if len(block) > 1:
            for channel in range(len(self._sides), len(block) + 1):
                side = copy.deepcopy(whole)  # A stream gets its channels before any sound, but perhaps after a gap.
                side.channel = channel
                self._sides.append(side)
            for side, samples in zip(self._sides[1:], self._router.push(block).signals, strict=False):
                side.cutter.push(samples)
        whole.cutter.push(self._mixer.push(block))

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
            channel = window[0].channel
            whisper = self._recognisers.setdefault(channel, self._whisper.for_another_stream())
            try:
                cues = list(whisper.recognise(with_their_pauses(window), window[0].start, channel))
                self._sides[channel or 0].cues += cues
                if self.on_cues:
                    self.on_cues(cues)
            except LcmStreamError as error:  # The labels and later words go on.
                with self._changed:
                    self._drop(window, str(error))

    def _next_window(self) -> list[Utterance]:
        """Wait for speech, and take all of one channel's that fits a window: that is how a backlog is made up."""
        with self._changed:
            self._in_progress = []
            self._changed.wait_for(lambda: self._waiting or self._is_closing)
            if not self._is_closing:
                first = self._waiting[0]
                own = (each for each in self._waiting if each.channel == first.channel)
                self._in_progress = [each for each in own if each.start + each.seconds <= first.start + _AT_ONCE]
                self._waiting = deque(each for each in self._waiting if each not in self._in_progress)
            return self._in_progress
