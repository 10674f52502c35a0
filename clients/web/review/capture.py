"""A stream that the page itself sends, kept as a meeting, with its words as they are spoken."""

import asyncio
from collections import deque
from contextlib import ExitStack, suppress
from itertools import groupby
from typing import Any

from lcm_stream.audio.samples import PcmFormat
from lcm_stream.base.arrays import Floats
from lcm_stream.clients.meetings.meeting import Meeting
from lcm_stream.clients.meetings.recorder import MeetingRecorder
from lcm_stream.clients.web.review.tasks import Progress
from lcm_stream.clients.words.live import LiveTranscriber
from lcm_stream.clients.words.whisper import Whisper
from lcm_stream.errors import LcmStreamError, warnings_sent_to
from lcm_stream.events import End, Event
from lcm_stream.files.transcripts.streaming import Word
from lcm_stream.timeline import Timeline

_WORDS_SHOWN = 2000
_LOOK_SECONDS = 0.25


class Capture:
    def __init__(self, meeting: Meeting, progress: Progress, pcm: PcmFormat, whisper: Whisper | None) -> None:
        self.progress, self._rate, self._timeline = progress, pcm.sample_rate, Timeline()
        self._words: deque[Word] = deque(maxlen=_WORDS_SHOWN)
        self._held = ExitStack()
        self._recorder = self._held.enter_context(MeetingRecorder(meeting, pcm.sample_rate, pcm.channels))
        self._transcriber = self._held.enter_context(LiveTranscriber(whisper)) if whisper else None
        if self._transcriber:
            self._transcriber.on_cues = self._recorder.add_cues
        progress.stage = "recording"

    def add_audio(self, frames: Floats) -> None:
        with warnings_sent_to(self.progress.note):
            self._recorder.audio.write(frames)
        if self._transcriber:
            self._transcriber.push(frames, self._rate)

    def add_event(self, event: Event) -> None:
        self._timeline.add(event)
        with warnings_sent_to(self.progress.note):
            self._recorder.add_events([event])
        if isinstance(event, End) and event.note:
            self.progress.note(event.note)
        if self._transcriber:
            self._transcriber.add_events([event])
            self._words += self._transcriber.new_words()

    def said_lately(self) -> dict[str, Any]:
        """Return the last `paragraphs`, the `backlog` of speech in seconds, and any `notes`."""
        paragraphs = []
        for speaker, run in groupby(self._words, lambda word: word.speaker and self._timeline.person(word.speaker)):
            words = [[word.start, word.end, word.text] for word in run]
            paragraphs.append({"start": words[0][0], "end": words[-1][1], "speaker": speaker, "words": words})
        backlog = self._transcriber.backlog if self._transcriber else 0
        return {"paragraphs": paragraphs, "backlog": backlog, "notes": self.progress.notes}

    def finish(self, failure: str | None) -> None:
        """Finish the meeting with all that there is, however the stream ended."""
        if not self._timeline.ended:
            self.add_event(End(stream="", seq=0, heard=self._timeline.labelled_until))
        self.progress.failure, self.progress.stage = failure, "transcribing"
        self.progress.task = asyncio.create_task(self._catch_up())

    async def _catch_up(self) -> None:
        try:
            self._recorder.finish_labels()
            if self._transcriber:
                while self._transcriber.backlog:
                    await asyncio.sleep(_LOOK_SECONDS)
                self._recorder.finish_words()
                self._transcriber.raise_if_incomplete()
            self._recorder.audio.raise_if_incomplete()
        except LcmStreamError as error:
            self.progress.note(str(error))
        finally:
            # Any words that are left are recognised when the meeting is next opened.
            with warnings_sent_to(lambda _: None), suppress(LcmStreamError):
                await asyncio.to_thread(self._held.close)  # In a thread, since closing waits for Whisper.
            self.progress.stage = None
