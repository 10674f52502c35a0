"""Makes the constants that the package ships, as `lcm-stream tune` does: python -m benchmarks.tuning [--all] MODEL...

Without --all it fits only the evidence for counting speakers, which takes minutes and not hours. It also keeps, in
benchmarks/held_back/, what was chosen without each source. Accuracy is measured with those.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

from benchmarks.data import Meeting
from benchmarks.sources import SETS, TRULY_TIMED, recordings, source_of
from benchmarks.voices import POOLS
from lcm_stream.base.tunable import TUNING_VERSION
from lcm_stream.clients.cli.progress import progress_bars
from lcm_stream.clients.parallel.workers import open_workers
from lcm_stream.models.interface.tuning import Tuning
from lcm_stream.models.loading import load_model
from lcm_stream.models.shipped import FOLDER
from lcm_stream.tuning.references import Reference
from lcm_stream.tuning.tuner import Tuner, constants_of

HELD_BACK = Path(__file__).with_name("held_back")
TRIALS = {"default": 32, "neural": 32, "plp": 16}
# Of the pools' meetings. The neural model is slow to hear.
_ROUNDS = {"default": "0123456789", "neural": "04589", "plp": "04589"}


def held_back_tuning(model: str, source: str) -> Tuning:
    """Return the constants that were chosen without this source, or the shipped ones if none were chosen on it."""
    constants = json.loads((HELD_BACK / f"{model}.json").read_text()).get(source, {})
    return load_model(model).tuning.with_constants(constants)


def recordings_for(model: str, name: str) -> list[Meeting]:
    if name == "trained-stories" and model != "default":
        return []
    return [meeting for meeting in recordings(name) if name not in POOLS or meeting.name[-1] in _ROUNDS[model]]


def tune(model: str, everything: bool) -> None:
    references = [
        Reference(meeting.path, meeting.turns, meeting.uem, name in TRULY_TIMED, source_of(meeting))
        for name in SETS
        for meeting in recordings_for(model, name)
    ]
    with open_workers(None, None, len(references)) as mapper, progress_bars() as progress:
        tuner = Tuner(references, model, mapper, progress)
        if everything:
            result = tuner.tune(TRIALS[model])
            chosen = {None: result.tuning, **result.held_back}
        else:
            fitted = tuner.evidence_alone().items()
            chosen = {source: replace(held_back_tuning(model, source or ""), evidence=each) for source, each in fitted}
    content = {
        "version": TUNING_VERSION,
        "model": load_model(model).identity,
        "constants": constants_of(chosen.pop(None)),
    }
    (FOLDER / f"{model}.tuning.json").write_text(json.dumps(content, indent=2) + "\n")
    kept = {source: constants_of(each) for source, each in chosen.items()}
    if not everything:  # The thresholds are then the shipped ones, whatever those become.
        kept = {source: {part: own[part] for part in own if part != "counting"} for source, own in kept.items()}
    lines = (f'"{source}": {json.dumps(constants)}' for source, constants in kept.items())
    (HELD_BACK / f"{model}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    for name in [word for word in sys.argv[1:] if word != "--all"] or TRIALS:
        tune(name, "--all" in sys.argv)
