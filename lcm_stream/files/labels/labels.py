"""One recording's turns."""

from dataclasses import dataclass, field

from lcm_stream.events import Turn
from lcm_stream.timeline import JoinedTurns, label_of


@dataclass(frozen=True)
class Labels:
    recording: str
    turns: list[Turn]
    duration: float = 0.0  # Seconds of audio, if known.
    embeddings: dict[str, list[float]] = field(default_factory=dict)  # Each speaker's, if they were asked for,
    model: str | None = None  # and the identity of the model that made them.

    @property
    def end(self) -> float:
        return max([self.duration, *(turn.end for turn in self.turns)])

    def by_label(self) -> dict[str, list[Turn]]:
        """Each person's turns, none overlapping another."""
        people: dict[str, JoinedTurns] = {}
        for turn in sorted(self.turns, key=lambda turn: turn.start):
            people.setdefault(label_of(turn), JoinedTurns()).extend([Turn(turn.start, turn.end, label_of(turn))])
        return {label: joined.turns for label, joined in people.items()}
