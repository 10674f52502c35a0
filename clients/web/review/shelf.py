"""All the recordings that are open, and the limits on them."""

import asyncio
from collections import deque

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.clients.web.limits import MAX_KEPT_HOURS, MAX_RECORDINGS
from lcm_stream.clients.web.review.audio import KeptAudio
from lcm_stream.clients.web.review.corrections import Corrections
from lcm_stream.clients.web.review.recording import Recording
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.labels.labels import Labels

_CLOSED_RUNS = 1000


class Shelf:
    """A recording stays until it is closed, or the server stops. Nothing makes room by dropping a user's work."""

    def __init__(self) -> None:
        self._recordings: dict[str, Recording] = {}
        self._closed_runs: deque[str | None] = deque(maxlen=_CLOSED_RUNS)

    def __getitem__(self, key: str) -> Recording:
        if key not in self._recordings:
            raise LcmStreamError("that recording is no longer open", "not_found")
        return self._recordings[key]

    def get(self, key: str) -> Recording | None:
        return self._recordings.get(key)

    def listed(self) -> list[Recording]:
        """Return the recordings but for other programs' streams that have only been looked at."""
        return [each for each in self._recordings.values() if each.source != "stream" or each.is_edited]

    def covered_runs(self) -> set[str | None]:
        """Return the daemons' runs that need no entry of their own in the page's list."""
        return {*self._closed_runs, *(each.run for each in self.listed())}

    def only_here(self) -> list[Recording]:
        """Return the recordings that cannot be made again, and have not been downloaded as they are now."""
        return [each for each in self.listed() if each.source != "file" and each.downloaded != each.revision]

    def check_room(self) -> None:
        if len(self.listed()) >= MAX_RECORDINGS:
            raise LcmStreamError(f"at most {MAX_RECORDINGS} recordings can be open: close one first", "busy")

    def open(self, name: str, source: str, stage: str, run: str | None = None) -> Recording:
        """Add a recording whose audio is about to come."""
        self.check_room()
        recording = Recording(name, source, run, KeptAudio(), stage)
        self._recordings[recording.id] = recording
        return recording

    def of_run(self, run: str) -> Recording | None:
        return next((each for each in self._recordings.values() if each.run == run), None)

    def for_ended(self, run: str, labels: Labels) -> Recording | None:
        """Return the recording of an ended stream, unless it was closed. Until it is edited, it follows the daemon."""
        if run in self._closed_runs:
            return None
        recording = self.of_run(run)
        if recording is None:
            listed = self.listed()
            for old in [each for each in self._recordings.values() if each not in listed][:-MAX_RECORDINGS]:
                del self._recordings[old.id]
            recording = Recording(labels.recording, "stream", run)
            self._recordings[recording.id] = recording
        is_stale = not (recording.corrections and recording.corrections.original == labels.turns)
        if recording.source == "stream" and is_stale and not recording.is_edited:
            recording.set_labels(Corrections(labels.turns), labels.duration)
        return recording

    def keep_audio(self, recording: Recording, samples: Floats) -> None:
        kept = sum(each.audio.seconds for each in self._recordings.values() if each.audio)
        if kept + len(samples) / SAMPLE_RATE > 3600 * MAX_KEPT_HOURS:
            limit = f"the page keeps at most {MAX_KEPT_HOURS:g} hours of audio in all"
            raise LcmStreamError(f"{limit}: close another recording, or use `lcm-stream diarize`", "too_large")
        if recording.audio:
            recording.audio.add(samples)

    async def close(self, recording: Recording) -> None:
        self._recordings.pop(recording.id, None)
        self._closed_runs.append(recording.run)
        recording.drop_audio()
        if recording.work:
            recording.work.cancel()
            await asyncio.gather(recording.work, return_exceptions=True)

    async def close_all(self) -> None:
        await asyncio.gather(*map(self.close, list(self._recordings.values())))
