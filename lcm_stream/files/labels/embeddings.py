"""A file of each speaker's embedding."""

import json

from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.labels.writers import Format

EMBEDDINGS_VERSION = 1


def _render(labels: Labels) -> str:
    names = {turn.speaker: turn.name for turn in labels.turns}
    speakers = [
        {"speaker": speaker, "name": names.get(speaker), "embedding": [round(value, 6) for value in vector]}
        for speaker, vector in labels.embeddings.items()
    ]
    head = {"v": EMBEDDINGS_VERSION, "type": "embeddings", "recording": labels.recording, "model": labels.model}
    return json.dumps(head | {"speakers": speakers}) + "\n"


EMBEDDINGS = Format(".embeddings.json", _render)
