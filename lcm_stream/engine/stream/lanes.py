"""A stream's lanes as one: labels that are unique across them, one count of speakers, and changes of layout."""

from functools import partial
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np

from lcm_stream.audio.channels.routing import Routed
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import BLOCK_FRAMES, to_frames
from lcm_stream.base.limits import MAX_SPEAKERS
from lcm_stream.base.state import Stateful, schema
from lcm_stream.engine.decoding.decoder import FrameTurn
from lcm_stream.engine.rows import RowFormat
from lcm_stream.engine.stream.lane import Lane
from lcm_stream.engine.stream.schedule import DueLabels
from lcm_stream.models.interface.front_end import Observation
from lcm_stream.models.interface.tuning import Tuning
from lcm_stream.settings import Settings

_CLAIM_SECONDS = 2.0  # Of their speech in a channel show where someone from an earlier layout is.
_AWAITED = to_frames(30)  # For so long, a channel in which nobody has spoken is expected to have a speaker.
_UNNUMBERED = 1 << 20  # Stands in for a newcomer's label until there is room for them.


class ChannelTurn(NamedTuple):
    start: int  # Frames from the start of the stream.
    end: int
    speaker: int  # A label.
    confidence: float
    channel: int | None  # Counted from 1.


class Due(NamedTuple):
    is_final: bool
    start: int
    end: int
    turns: list[ChannelTurn]


class Lanes(Stateful):
    """When the layout changes, the lanes so far are closed, and each new one starts out knowing all of their people.

    Those people are unplaced until they speak in one lane, and the other lanes then forget them.
    """

    STATE = schema(frames="frames", merges="merges", origin="_origin", history="_history", unplaced="_unplaced")

    def __init__(self, tuning: Tuning, settings: Settings, width: int) -> None:
        self._tuning, self._settings, self._width = tuning, settings, width
        self.frames = self._origin = 0  # Heard, and heard before these lanes began.
        self.merges: list[list[int]] = []  # A label that was given up, and the one that took it over.
        self._history: list[Any] = []  # The revised turns of closed lanes.
        self._unplaced: list[Any] = []  # A label, and its seconds of speech in closed lanes.
        self._open("mix", 1)

    def fits(self, routed: Routed) -> bool:
        return (routed.layout, len(routed.signals)) == (self._layout, len(self._lanes))

    def change_to(self, routed: Routed) -> None:
        """Go on in another layout. The labels so far must have been finished."""
        self._history = [list(turn) for turn in self.revised(self.frames)]
        spoken = {turn[2] for turn in self._history}
        published = {label: frames for lane in self._lanes for label, frames in lane.published().items()}
        people = {label: voice for label, voice in self.voices().items() if label in spoken or published[label]}
        self._open(routed.layout, len(routed.signals))
        for lane in self._lanes:
            for label, voice in people.items():
                lane.inherit(label, voice, published[label])
        self._origin = self.frames
        self._unplaced = [[label, float(voice[-1])] for label, voice in people.items() if len(self._lanes) > 1]

    def step(self, routed: Routed, observations: list[Observation]) -> None:
        self.frames += BLOCK_FRAMES
        for lane, samples, observation in zip(self._lanes, routed.signals, observations, strict=True):
            known = self._prepare(lane, may_displace=True)
            lane.step(observation, samples, routed.place)
            self._reconcile(lane, known)
        if self._unplaced:
            self._place_people()

    def due(self) -> list[Due]:
        return self._joined([lane.schedule.due() for lane in self._lanes])

    def finish(self, end: int) -> list[Due]:
        return self._joined([lane.schedule.finish(end - self._origin) for lane in self._lanes])

    def revised(self, end: int) -> list[ChannelTurn]:
        """Return the whole stream's turns with hindsight. This changes the speakers, so use a copy if it goes on."""
        found = []
        for lane in self._lanes:
            known = self._prepare(lane, may_displace=False)
            turns = lane.schedule.revised(end - self._origin) if lane.has_heard else []
            renumbered = self._reconcile(lane, known)
            found.append([turn._replace(speaker=renumbered.get(turn.speaker, turn.speaker)) for turn in turns])
        turns_so_far = [*map(ChannelTurn._make, self._history), *self._in_stream(found)]
        return [turn._replace(speaker=self.current(turn.speaker)) for turn in turns_so_far]

    def voices(self, confirmed_only: bool = False) -> dict[int, Floats]:
        """Return the statistics of each label's speaker."""
        voices: dict[int, Floats] = {}
        for lane in self._lanes:
            for label, is_confirmed, voice in zip(
                lane.speakers.labels, lane.speakers.confirmed, lane.voices, strict=True
            ):
                if (is_confirmed or not confirmed_only) and (label not in voices or voice[-1] > voices[label][-1]):
                    voices[label] = voice
        return voices

    def pin(self, label: int) -> None:
        for lane in self._holders(label):
            lane.speakers.pin(lane.speakers.labels.index(label))

    def current(self, label: int) -> int:
        for gone, kept in self.merges:
            label = kept if label == gone else label
        return label

    def get_state(self) -> dict[str, Any]:
        return super().get_state() | {"layout": self._layout, "lanes": [lane.get_state() for lane in self._lanes]}

    def set_state(self, state: dict[str, Any]) -> None:
        super().set_state(state)
        self._open(state["layout"], len(state["lanes"]))
        for lane, own in zip(self._lanes, state["lanes"], strict=True):
            lane.set_state(own)

    def _open(self, layout: str, lanes: int) -> None:
        self._layout = layout
        self._lanes = [Lane(RowFormat(layout, self._tuning, self._width), self._settings) for _ in range(lanes)]

    def _holders(self, label: int) -> list[Lane]:
        return [lane for lane in self._lanes if label in lane.speakers.labels]

    def _taken(self) -> set[int]:
        return {label for lane in self._lanes for label in lane.speakers.labels} | {gone for gone, _ in self.merges}

    def _prepare(self, lane: Lane, may_displace: bool) -> list[int]:
        """Give a lane what the others leave of the count, and return its labels."""
        speakers, settings = lane.speakers, self._settings
        if len(self._lanes) > 1 or self.merges != speakers.merges:
            others = [len(other.speakers) for other in self._lanes if other is not lane]
            elsewhere = len(self._taken()) - len(speakers) - len(speakers.merges)
            # A newcomer may be further from everyone than two speakers of another lane are from each other.
            most = settings.speaker_ceiling - elsewhere + (may_displace and max(others, default=0) > 1)
            awaited = others.count(0) if self.frames - self._origin < _AWAITED else 0
            most = min(max(most, 1), MAX_SPEAKERS)
            fewest = min(max(settings.speaker_floor - elsewhere - awaited, 1), most)
            others_have_speakers = max(others, default=0) > len(self._unplaced)
            lane.bound(fewest, most, partial(self._voices_beside, lane) if others_have_speakers else None)
        return list(lane.speakers.labels)

    def _voices_beside(self, lane: Lane) -> Floats:
        """Return the statistics of the people who are known to be in other lanes, (speaker, width)."""
        unplaced = {label for label, _ in self._unplaced}
        people = [zip(other.speakers.labels, other.voices, strict=True) for other in self._lanes if other is not lane]
        voices = [voice for label, voice in chain(*people) if label not in unplaced]
        return np.reshape(voices, (-1, self._width))

    def _reconcile(self, lane: Lane, known: list[int]) -> dict[int, int]:
        """Take note of a lane's merges and newcomers. Return the stream's label for each that it gave a newcomer."""
        speakers = lane.speakers
        if speakers.labels == known:
            return {}
        if self._settings.speakers:  # Every label is needed, so none is given up for good.
            speakers.merges.clear()
        merges = [merge for merge in speakers.merges if merge[0] in known and self.current(merge[0]) == merge[0]]
        self.merges += merges
        speakers.labels = [label + _UNNUMBERED * (label not in known) for label in speakers.labels]
        self._make_room()
        renumbered = {}
        for column, label in enumerate(speakers.labels):
            if label > _UNNUMBERED:
                speakers.labels[column] = renumbered[label - _UNNUMBERED] = self._free_label()
        for merge in merges:
            merge[1] = renumbered.get(merge[1], merge[1])
        return renumbered

    def _make_room(self) -> None:
        """Merge the closest speakers of any lane while the stream has too many."""
        while len(self._taken()) > self._settings.speaker_ceiling:
            if not (crowded := [lane for lane in self._lanes if len(lane.speakers) > 1]):
                return
            min(crowded, key=lambda lane: lane.pair_odds().min()).merge_closest()

    def _free_label(self) -> int:
        """Return the lowest that is unused. With more channels than speakers allowed, some must share one."""
        taken = self._taken()
        label = next(label for label in count(1) if label not in taken)
        return label if label <= self._settings.speaker_ceiling else self.current(1)

    def _place_people(self) -> None:
        for label, seconds in list(self._unplaced):
            holders = self._holders(label)
            spoken = [float(lane.voices[lane.speakers.labels.index(label), -1]) - seconds for lane in holders]
            if label == self.current(label):
                if max(spoken, default=np.inf) < _CLAIM_SECONDS:
                    continue
                holders = [lane for lane, own in zip(holders, spoken, strict=True) if own < max(spoken)]
            self._unplaced.remove([label, seconds])
            for lane in holders:
                lane.forget(label)

    def _joined(self, lanes: list[list[DueLabels]]) -> list[Due]:
        joined = []
        for due in zip(*lanes, strict=True):
            start, end = due[0].start + self._origin, due[0].end + self._origin
            joined.append(Due(due[0].is_final, start, end, self._in_stream([labels.turns for labels in due])))
        return joined

    def _in_stream(self, lanes: list[list[FrameTurn]]) -> list[ChannelTurn]:
        origin, has_channels = self._origin, self._layout == "separate"
        turns = [
            ChannelTurn(start + origin, end + origin, label, confidence, channel if has_channels else None)
            for channel, own in enumerate(lanes, 1)
            for start, end, label, confidence in own
        ]
        return sorted(turns) if has_channels else turns
