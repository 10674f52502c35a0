"""A stream's front ends: one for each of its signals."""

from typing import Any

from lcm_stream.audio.channels.routing import Routed
from lcm_stream.base.arrays import Floats
from lcm_stream.base.state import Stateful
from lcm_stream.models.interface.front_end import FrontEnd
from lcm_stream.models.interface.model import Model


class FrontEnds(Stateful):
    def __init__(self, model: Model, detector: str) -> None:
        self._model, self._detector = model, detector
        self._start("mix", 1)

    def feeds(self, routed: Routed) -> list[tuple[FrontEnd, Floats]]:
        """Return each of a block's signals with its front end. Another layout has other signals, so it starts anew."""
        if (routed.layout, len(routed.signals)) != (self._layout, len(self._each)):
            self._start(routed.layout, len(routed.signals))
        return list(zip(self._each, routed.signals, strict=True))

    def get_state(self) -> dict[str, Any]:
        return {"layout": self._layout, "each": [front_end.get_state() for front_end in self._each]}

    def set_state(self, state: dict[str, Any]) -> None:
        self._start(state["layout"], len(state["each"]))
        for front_end, own in zip(self._each, state["each"], strict=True):
            front_end.set_state(own)

    def _start(self, layout: str, signals: int) -> None:
        self._layout, self._each = layout, [self._model.front_end(self._detector) for _ in range(signals)]
