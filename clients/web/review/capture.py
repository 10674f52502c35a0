"""What is kept of a stream that the page itself sends: its audio, and its words as they are spoken."""

import asyncio
from collections import deque
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import groupby
from typing import Any

from lcm_stream.audio.blocks import BlockCutter
from lcm_stream.audio.mixing import Mixer
from lcm_stream.base.arrays import Floats
from lcm_stream.clients.web.follower import best_labels
from lcm_stream.clients.web.review.corrections import Corrections
from lcm_stream.clients.web.review.shelf import Shelf
from lcm_stream.clients.words.live import LiveTranscriber
from lcm_stream.clients.words.whisper import Whisper
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import End, Event
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.transcripts.streaming import Word
from lcm_stream.timeline import Timeline

_WORDS_SHOWN = 2000
_LOOK_SECONDS = 0.25


class Capture:
    def __init__(self, shelf: Shelf, stream: str, run: str, sample_rate: int, whisper: Whisper | None) -> None:
        self._shelf, self._timeline = shelf, Timeline()
        self._blocks, self._mixer = BlockCutter(sample_rate), Mixer()
        self._recording = shelf.open(stream, "capture", "recording", run)
        self._words: deque[Word] = deque(maxlen=_WORDS_SHOWN)
        self._held = ExitStack()
        self._transcriber = whisper and self._held.enter_context(LiveTranscriber(whisper))

    def add_audio(self, frames: Floats) -> None:
        self._keep(self._blocks.push(frames))
        if self._transcriber:
            self._transcriber.push(frames, self._blocks.sample_rate)

    def add_event(self, event: Event) -> None:
        self._timeline.add(event)
        if isinstance(event, End) and event.note:
            self._recording.note(event.note)
        if self._transcriber:
            self._transcriber.add_events([event])
            self._words += self._transcriber.new_words()

    def said_lately(self) -> dict[str, Any]:
        """Return the last `turns` with their words, and the `backlog` of speech in seconds."""
        turns = []
        for speaker, run in groupby(self._words, lambda word: word.speaker and self._timeline.person(word.speaker)):
            words = list(run)
            text = "".join(word.text for word in words).strip()
            turns.append({"start": words[0].start, "end": words[-1].end, "speaker": speaker, "text": text})
        return {"turns": turns, "backlog": self._transcriber.backlog if self._transcriber else 0}

    def finish(self, failure: str | None) -> None:
        """Make a finished recording of all that there is, however the stream ended."""
        recording = self._recording
        recording.failure = failure
        if not self._timeline.ended:
            self.add_event(End(stream=recording.name, seq=0, heard=self._blocks.seconds))
        try:
            self._keep(self._blocks.flush())
        except LcmStreamError as error:
            recording.failure = failure or str(error)
        labels = best_labels(recording.name, self._timeline, as_people=True)
        recording.set_labels(Corrections(labels.turns), self._blocks.seconds)
        recording.stage = None
        if self._transcriber:
            recording.stage = "transcribing"
            recording.work = asyncio.create_task(self._catch_up(self._transcriber, labels))
            # In a thread, since closing waits for Whisper.
            recording.work.add_done_callback(lambda task: task.get_loop().run_in_executor(None, self._held.close))

    def _keep(self, blocks: Iterable[Floats]) -> None:
        for block in blocks:
            self._shelf.keep_audio(self._recording, self._mixer.push(block))

    async def _catch_up(self, transcriber: LiveTranscriber, labels: Labels) -> None:
        recording, shown = self._recording, None
        while shown != 0:
            if (backlog := transcriber.backlog) != shown:
                recording.add_cues(transcriber.transcript(labels).cues, in_place_of_all=True)
                shown = backlog
            await asyncio.sleep(_LOOK_SECONDS)
        recording.stage = None
        try:
            transcriber.raise_if_incomplete()
        except LcmStreamError as error:
            recording.note(str(error))
