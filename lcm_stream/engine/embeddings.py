"""Speakers' embeddings, as users are given them."""

from lcm_stream.base.arrays import Floats
from lcm_stream.models.interface.model import Model


def embeddings_of(speakers: dict[str, Floats], model: Model) -> dict[str, Floats]:
    """Return a unit vector for each speaker's statistics, in the space in which the model names people."""
    space = model.voice_spaces[0]
    return {speaker: space.unit_vectors(space.take(statistics[None]))[0] for speaker, statistics in speakers.items()}
