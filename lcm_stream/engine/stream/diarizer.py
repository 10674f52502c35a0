"""The streaming engine's public face."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lcm_stream.audio.blocks import BlockCutter, Cut
from lcm_stream.audio.channels.routing import Routed, Router
from lcm_stream.audio.level import LevelMeter
from lcm_stream.audio.samples import as_frames
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_SECONDS, BLOCKS_AT_ONCE, FRAMES_PER_SECOND
from lcm_stream.base.limits import MAX_GAP, check_speaker_name
from lcm_stream.base.state import Stateful, pack_state, unpack_state
from lcm_stream.base.threads import one_blas_thread
from lcm_stream.engine.embeddings import embeddings_of
from lcm_stream.engine.other_channels import for_sample_rate
from lcm_stream.engine.stream.event_builder import EventBuilder, speaker_id, to_turns
from lcm_stream.engine.stream.front_ends import FrontEnds
from lcm_stream.engine.stream.lanes import Due, Lanes
from lcm_stream.engine.stream.migration import CHECKPOINT_VERSION, migrated
from lcm_stream.engine.voices.folder import load_voices, store_voice
from lcm_stream.engine.voices.matching import Names
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import End, Event, Gap, Revised
from lcm_stream.models.interface.front_end import FrontEnd, Observation, observe
from lcm_stream.models.loading import ModelChoice, for_checkpoint, load_model
from lcm_stream.settings import Settings
from lcm_stream.timeline import JoinedTurns


class Diarizer:
    """One stream. Its events depend only on the samples and the settings, however the audio is cut into chunks.

    `push` has `cutter` make blocks of the audio, and gives them to `push_together`. The daemon takes those two steps
    itself, so that it can journal the blocks, and run many streams at once.
    """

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
        self.cutter, self._meter, self._router = BlockCutter(sample_rate), LevelMeter(), Router(self._settings.layout)
        self._tuning = for_sample_rate(self._model.tuning_for(self._settings), self.cutter.sample_rate)
        self._front_ends = FrontEnds(self._model, self._settings.detector)
        self._lanes = Lanes(self._tuning, self._settings, self._model.width)
        self._builder = EventBuilder(stream, Names(known, self._model))
        self._ended = False

    @property
    def heard(self) -> float:
        """Seconds of audio taken in."""
        return round(self.cutter.seconds, 6)

    @property
    def level(self) -> float:
        """The latest block's RMS, in dB below full scale."""
        return self._meter.level

    def push(self, samples: ArrayLike, *, encoding: str | None = None, channels: int = 1) -> list[Event]:
        """Take integers or floats, as (frames,) or (frames, channels), and return the events that are now due.

        Bytes of PCM need their `encoding`, such as "s16", and their `channels` if there are several.
        """
        self._require_running()
        frames, events = as_frames(samples, encoding, channels), []
        step = int(BLOCKS_AT_ONCE * BLOCK_SECONDS * self.cutter.sample_rate)
        for start in range(0, len(frames), step):
            if (cut := self.cutter.cut(frames[start : start + step])).blocks:
                events += self._push_cut(cut)
        return events

    @staticmethod
    def push_together(work: Sequence[tuple["Diarizer", Cut]]) -> list[list[Event] | Exception]:
        """Give each of several streams one cut, with their front ends run in one call, and return their events.

        They are the events of `push`, or of `flush` for a last cut. A stream that fails has its exception in their
        place, and does not hold up the others.
        """
        events: list[list[Event]] = [[] for _ in work]
        faults: dict[int, Exception] = {}

        def apart(index: int, action: Callable[..., Any], *arguments: Any) -> Any:
            """Return what the action does, or nothing if this stream has failed."""
            if index not in faults:
                try:
                    return action(*arguments)
                except Exception as fault:
                    faults[index] = fault
            return []

        for index, (diarizer, cut) in enumerate(work):
            apart(index, diarizer._require_running)
            apart(index, diarizer.cutter.follow, cut)
        with one_blas_thread():
            for start in range(0, max((len(cut.blocks) for _, cut in work), default=0), BLOCKS_AT_ONCE):
                routes = [
                    apart(index, diarizer._route, cut.blocks[start : start + BLOCKS_AT_ONCE])
                    for index, (diarizer, cut) in enumerate(work)
                ]
                found = iter(observe([pair for blocks in routes for _, feeds in blocks for pair in feeds]))
                for index, ((diarizer, cut), blocks) in enumerate(zip(work, routes, strict=True)):
                    for routed, feeds in blocks:
                        events[index] += apart(index, diarizer._step, routed, [next(found) for _ in feeds], cut.is_last)
            for index, (diarizer, cut) in enumerate(work):
                if cut.is_last:
                    events[index] += apart(index, diarizer._end)
        return [faults.get(index, told) for index, told in enumerate(events)]

    def skip(self, seconds: float, reason: str = "lost") -> list[Event]:
        """Account for audio that was lost, so that later times stay true."""
        if not 0 <= seconds <= MAX_GAP:
            raise LcmStreamError(f"a gap must last from 0 to {MAX_GAP:g} s, not {seconds}")
        rate, start = self.cutter.sample_rate, self._catch_up()
        frames = round(seconds * rate)
        end = round((self.cutter.taken + frames) / rate, 6)
        events: list[Event] = [self._builder.event(Gap, start=start, end=end, reason=reason)]
        for done in range(0, frames, rate):
            events += self.push(np.zeros((min(rate, frames - done), self.cutter.channels), np.float32))
        return events

    def revise(self) -> list[Event]:
        """Re-estimate the whole stream so far. Later labels are the same as if this had not been asked."""
        self._catch_up()
        copy = Lanes(self._tuning, self._settings, self._model.width)
        copy.set_state(unpack_state(pack_state(self._lanes.get_state())))
        with one_blas_thread():
            turns = JoinedTurns(to_turns(copy.revised(self._frames()), self._builder.names, self.heard)).turns
        return [self._builder.event(Revised, turns=tuple(turns))]

    def flush(self) -> list[Event]:
        """End the stream: the last final labels, the revised timeline, and `End`."""
        self._require_running()
        return self._push_cut(self.cutter.cut_last())

    def name_speaker(self, speaker: str, name: str | None) -> list[Event]:
        """Have this speaker's turns carry a name, or with None no name."""
        self._catch_up()
        name = None if name is None else check_speaker_name(name)
        self._lanes.pin(label := self._label_of(speaker))
        self._builder.names.given[speaker_id(label)] = name
        return self._builder.changes(self._lanes.merges)

    def save_voice(self, speaker: str, name: str, voices: str | Path) -> None:
        """Enroll a speaker from what has been heard of them."""
        store_voice(Path(voices), name, self._lanes.voices()[self._label_of(speaker)], self._model)

    def embeddings(self) -> dict[str, Floats]:
        """Return a vector of length 1 for each speaker so far. Only those of the same model can be compared."""
        voices = {speaker_id(label): voice for label, voice in sorted(self._lanes.voices().items())}
        return embeddings_of({who: voices[who] for who in voices if who in self._builder.announced}, self._model)

    def checkpoint(self) -> bytes:
        """All that `restore` needs to go on exactly as this stream would."""
        self._require_running()
        setup = {"sample_rate": self.cutter.sample_rate, "stream": self._builder.stream}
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
        audio: dict[str, Stateful] = {"cutter": self.cutter, "router": self._router, "meter": self._meter}
        return audio | {"front_ends": self._front_ends, "lanes": self._lanes, "events": self._builder}

    def _push_cut(self, cut: Cut) -> list[Event]:
        (outcome,) = self.push_together([(self, cut)])
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def _route(self, blocks: list[Floats]) -> list[tuple[Routed, list[tuple[FrontEnd, Floats]]]]:
        """Return each block's signals, and each of those with its front end. They never depend on labels."""
        return [(routed, self._front_ends.feeds(routed)) for routed in map(self._router.push, blocks)]

    def _step(self, routed: Routed, observations: list[Observation], is_last: bool) -> list[Event]:
        lanes, events = self._lanes, []
        self._builder.heard = self.heard if is_last else lanes.frames / FRAMES_PER_SECOND + BLOCK_SECONDS
        if not lanes.fits(routed):
            events = self._tell(lanes.finish(lanes.frames))
            lanes.change_to(routed)
        self._meter.push(routed.whole)
        lanes.step(routed, observations)
        return events if is_last else events + self._tell(lanes.due())

    def _end(self) -> list[Event]:
        builder = self._builder
        self._catch_up()
        self._ended = True
        events = self._tell(self._lanes.finish(self._frames()))
        revised = self._lanes.revised(self._frames())
        events += self._tell([])
        if builder.names.has_voices and (voices := self._lanes.voices(confirmed_only=True)):
            builder.names.warn_of_near_misses(list(map(speaker_id, voices)), np.array(list(voices.values())))
        turns = tuple(JoinedTurns(to_turns(revised, builder.names, self.heard)).turns)
        events += [*builder.introduce(turns), builder.event(Revised, turns=turns)]
        return [*events, builder.event(End, note=None if turns else self._meter.why_no_speech(self.heard))]

    def _tell(self, due: Iterable[Due]) -> list[Event]:
        builder = self._builder
        if builder.names.has_voices and (voices := self._lanes.voices(confirmed_only=True)):
            builder.names.match(list(map(speaker_id, voices)), np.array(list(voices.values())))
        events = builder.changes(self._lanes.merges)
        for labels in due:
            events += builder.labels(labels)
        return events

    def _frames(self) -> int:
        return -(-self.cutter.taken * FRAMES_PER_SECOND // self.cutter.sample_rate)

    def _catch_up(self) -> float:
        """For events that come between blocks."""
        self._require_running()
        self._builder.heard = max(self._builder.heard, self.heard)
        return self.heard

    def _require_running(self) -> None:
        if self._ended:
            raise LcmStreamError("the stream has ended: make a new Diarizer for more audio", "stream_ended")

    def _label_of(self, speaker: str) -> int:
        labels = list(self._lanes.voices())
        for label in (*labels, *(gone for gone, _ in self._lanes.merges)):
            if speaker_id(label) == speaker and self._lanes.current(label) in labels:
                return self._lanes.current(label)
        known = ", ".join(map(speaker_id, labels)) or "none yet"
        raise LcmStreamError(f"there is no speaker {speaker!r:.40}; the speakers are: {known}", "unknown_speaker")
