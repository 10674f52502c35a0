"""The streaming engine's public face."""

from collections.abc import Iterable
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from lcm_stream.audio.blocks import BlockCutter
from lcm_stream.audio.level import LevelMeter
from lcm_stream.audio.samples import as_frames
from lcm_stream.audio.sound import SoundMeter
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_SECONDS, FRAMES_PER_SECOND
from lcm_stream.base.limits import MAX_GAP, check_speaker_name
from lcm_stream.base.state import Stateful, pack_state, unpack_state
from lcm_stream.base.threads import one_blas_thread
from lcm_stream.engine.stream.migration import CHECKPOINT_VERSION, migrated
from lcm_stream.engine.stream.narrator import Narrator, speaker_id, to_turns
from lcm_stream.engine.stream.schedule import DueLabels, Schedule
from lcm_stream.engine.voices.folder import load_voices, store_voice
from lcm_stream.engine.voices.matching import Names
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import End, Event, Gap, Revised
from lcm_stream.models.loading import ModelChoice, for_checkpoint, load_model
from lcm_stream.settings import Settings
from lcm_stream.timeline import JoinedTurns


class Diarizer:
    """One stream. Its events depend only on the samples and the settings, however the audio is cut into chunks."""

    def __init__(
        self,
        sample_rate: int = 16_000,
        settings: Settings | None = None,
        *,
        model: ModelChoice = None,
        voices: str | Path | None = None,
        stream: str = "default",
    ) -> None:
        self._settings = (settings or Settings()).require_streaming()
        known, self._model = load_voices(voices, model)
        self._tuning = self._model.tuning_for(self._settings)
        self._cutter, self._meter, self._sound = BlockCutter(sample_rate), LevelMeter(), SoundMeter()
        self._front_end = self._model.front_end(self._settings.detector)
        self._schedule = Schedule(self._tuning, self._settings, self._model.width)
        self._narrator = Narrator(stream, Names(known, self._model))
        self._ended = False

    @property
    def heard(self) -> float:
        """Seconds of audio taken in."""
        return round(self._cutter.seconds, 6)

    @property
    def level(self) -> float:
        """The latest block's RMS, in dB below full scale."""
        return self._meter.level

    def push(self, samples: ArrayLike, *, encoding: str | None = None, channels: int = 1) -> list[Event]:
        """Take integers or floats, as (frames,) or (frames, channels), and return the events that are now due.

        Bytes of PCM need their `encoding`, such as "s16", and their `channels` if there are several.
        """
        self._require_running()
        events = []
        for block in self._cutter.push(as_frames(samples, encoding, channels)):
            self._narrator.heard = self._cutter.blocks * BLOCK_SECONDS
            with one_blas_thread():
                self._hear(block)
                events += self._tell(self._schedule.due())
        return events

    def skip(self, seconds: float, reason: str = "lost") -> list[Event]:
        """Account for audio that was lost, so that later times stay true."""
        if not 0 <= seconds <= MAX_GAP:
            raise LcmStreamError(f"a gap must last from 0 to {MAX_GAP:g} s, not {seconds}")
        start, rate = self._catch_up(), self._cutter.sample_rate
        frames = round(seconds * rate)
        end = round((self._cutter.taken + frames) / rate, 6)
        events: list[Event] = [self._narrator.event(Gap, start=start, end=end, reason=reason)]
        for done in range(0, frames, rate):
            events += self.push(np.zeros((min(rate, frames - done), self._cutter.channels), np.float32))
        return events

    def revise(self) -> list[Event]:
        """Re-estimate the whole stream so far. Later labels are the same as if this had not been asked."""
        self._catch_up()
        copy = Schedule(self._tuning, self._settings, self._model.width)
        copy.set_state(unpack_state(pack_state(self._schedule.get_state())))
        with one_blas_thread():
            turns = JoinedTurns(to_turns(copy.revised(self._frames()), self._narrator.names, self.heard)).turns
        return [self._narrator.event(Revised, turns=tuple(turns))]

    def flush(self) -> list[Event]:
        """End the stream: the last final labels, the revised timeline, and `End`."""
        narrator = self._narrator
        self._catch_up()
        self._ended = True
        with one_blas_thread():
            for block in self._cutter.flush():
                self._hear(block)
            events = self._tell(self._schedule.finish(self._frames()))
            revised = self._schedule.revised(self._frames())
            events += self._tell([])
        turns = tuple(JoinedTurns(to_turns(revised, narrator.names, self.heard)).turns)
        events += [*narrator.introduce(turns), narrator.event(Revised, turns=turns)]
        return [*events, narrator.event(End, note=None if turns else self._meter.why_no_speech(self.heard))]

    def name_speaker(self, speaker: str, name: str | None) -> list[Event]:
        """Have this speaker's turns carry a name, or with None no name."""
        self._catch_up()
        name = None if name is None else check_speaker_name(name)
        speakers, column = self._schedule.tracker.speakers, self._column_of(speaker)
        speakers.pin(column)
        self._narrator.names.given[speaker_id(speakers.labels[column])] = name
        return self._narrator.changes(speakers.merges)

    def save_voice(self, speaker: str, name: str, voices: str | Path) -> None:
        """Enroll a speaker from what has been heard of them."""
        store_voice(Path(voices), name, self._schedule.tracker.totals[self._column_of(speaker)], self._model)

    def checkpoint(self) -> bytes:
        """All that `restore` needs to go on exactly as this stream would."""
        self._require_running()
        setup = {"sample_rate": self._cutter.sample_rate, "stream": self._narrator.stream}
        head = {"version": CHECKPOINT_VERSION, "model": self._model.fingerprint, "settings": self._settings.to_map()}
        return pack_state(head | setup | {name: part.get_state() for name, part in self._parts().items()})

    @classmethod
    def restore(cls, checkpoint: bytes, model: ModelChoice = None) -> Self:
        model = load_model(model)
        try:
            state = migrated(unpack_state(checkpoint))
            model = for_checkpoint(model, state["model"])
            diarizer = cls(
                state["sample_rate"], Settings.from_map(state["settings"]), model=model, stream=state["stream"]
            )
            for name, part in diarizer._parts().items():
                part.set_state(state[name])
        except (ValueError, TypeError, KeyError):
            raise LcmStreamError("the checkpoint is damaged") from None
        return diarizer

    def _parts(self) -> dict[str, Stateful]:
        names = ("cutter", "meter", "sound", "front_end", "schedule", "narrator")
        return {name: getattr(self, f"_{name}") for name in names}

    def _hear(self, block: Floats) -> None:
        self._meter.push(block)
        self._schedule.step(self._front_end.push(block), self._sound.push(block))

    def _tell(self, due: Iterable[DueLabels]) -> list[Event]:
        narrator, tracker = self._narrator, self._schedule.tracker
        if narrator.names.has_voices and tracker.speakers:
            columns = np.flatnonzero(tracker.speakers.confirmed)
            narrator.names.match([speaker_id(tracker.speakers.labels[c]) for c in columns], tracker.totals[columns])
        events = narrator.changes(tracker.speakers.merges)
        for labels in due:
            events += narrator.labels(labels)
        return events

    def _frames(self) -> int:
        return -(-self._cutter.taken * FRAMES_PER_SECOND // self._cutter.sample_rate)

    def _catch_up(self) -> float:
        """For events that come between blocks."""
        self._require_running()
        self._narrator.heard = max(self._narrator.heard, self.heard)
        return self.heard

    def _require_running(self) -> None:
        if self._ended:
            raise LcmStreamError("the stream has ended: make a new Diarizer for more audio", "stream_ended")

    def _column_of(self, speaker: str) -> int:
        speakers = self._schedule.tracker.speakers
        for label in (*speakers.labels, *(gone for gone, _ in speakers.merges)):
            if speaker_id(label) == speaker:
                return speakers.labels.index(speakers.current(label))
        known = ", ".join(map(speaker_id, speakers.labels)) or "none yet"
        raise LcmStreamError(f"there is no speaker {speaker!r:.40}; the speakers are: {known}", "unknown_speaker")
