"""From a block's channels to the signals that are diarized: one for each channel, or one for them all."""

from typing import Any, NamedTuple

from lcm_stream.audio.beamforming import Beamformer
from lcm_stream.audio.channels.comparison import Comparer
from lcm_stream.audio.channels.layout_detection import LayoutDetector
from lcm_stream.audio.channels.leakage import LeakGate
from lcm_stream.audio.mixing import Mixer, is_mono
from lcm_stream.base.arrays import Floats
from lcm_stream.base.state import Stateful, schema


class Routed(NamedTuple):
    layout: str  # Never `auto`; and `mix` for one channel.
    signals: Floats  # (signal, BLOCK_SAMPLES)
    place: Floats | None = None  # Of an array's segments.

    @property
    def whole(self) -> Floats:
        """All that is heard, as one signal."""
        return self.signals[0] if len(self.signals) == 1 else self.signals.sum(axis=0)


class Router(Stateful):
    """It depends on the signal alone, never on labels, so it can run ahead of them."""

    STATE = schema(mixer="_mixer", comparer="_comparer", detector="_detector", gate="_gate", beamformer="_beamformer")

    def __init__(self, choice: str) -> None:
        self._choice = choice
        self._start(1)

    def push(self, block: Floats) -> Routed:
        if len(block) != self._channels:
            self._start(len(block))
        layout, comparison = self._choice if self._channels > 1 else "mix", None
        if self._comparer and self._detector:
            if not (is_mono(block) and self._detector.push_mono(block)):
                self._detector.push(block, comparison := self._comparer.push(block))
            layout = self._detector.layout
        self._prepare(layout)
        if self._gate and self._comparer:
            return Routed(layout, self._gate.push(block, comparison or self._comparer.push(block)))
        if self._beamformer:
            beam = self._beamformer.push(block)
            return Routed(layout, beam.samples[None], beam.place)
        return Routed(layout, self._mixer.push(block)[None])

    def get_state(self) -> dict[str, Any]:
        return super().get_state() | {"channels": self._channels, "layout": self._layout}

    def set_state(self, state: dict[str, Any]) -> None:
        self._start(state["channels"])
        self._prepare(state["layout"])
        super().set_state(state)

    def _start(self, channels: int) -> None:
        self._channels, self._layout, self._mixer = channels, "mix", Mixer()
        self._comparer = Comparer(channels) if channels > 1 and self._choice in ("auto", "separate") else None
        self._detector = LayoutDetector(channels) if channels > 1 and self._choice == "auto" else None
        self._gate: LeakGate | None = None
        self._beamformer: Beamformer | None = None

    def _prepare(self, layout: str) -> None:
        if layout == self._layout:
            return
        self._layout, self._gate, self._beamformer = layout, None, None
        if layout == "separate":
            self._gate = LeakGate(self._channels)
        elif layout == "array":
            self._beamformer = Beamformer(self._channels)
