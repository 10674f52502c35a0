"""Makes the constants that the package ships, as `lcm-stream tune` does: python -m benchmarks.tuning MODEL...

It also keeps, in benchmarks/held_back/, what was chosen without each source. Accuracy is measured with those.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

from benchmarks.sources import MODEL_LABELLED, SETS, recordings
from lcm_stream.clients.cli.progress import progress_bars
from lcm_stream.clients.parallel.workers import open_workers
from lcm_stream.models.interface.tuning import Tuning
from lcm_stream.models.loading import load_model
from lcm_stream.models.shipped import FOLDER
from lcm_stream.tuning.references import find_references
from lcm_stream.tuning.report import file_content, score_rows
from lcm_stream.tuning.tuner import Tuner, constants_of

HELD_BACK = Path(__file__).with_name("held_back")
TRIALS = {"default": 96, "neural": 96, "plp": 16}


def held_back_tuning(model: str, source: str) -> Tuning:
    """Return the constants that were chosen without this source, or the shipped ones if none were chosen on it."""
    constants = json.loads((HELD_BACK / f"{model}.json").read_text()).get(source, {})
    return load_model(model).tuning.with_constants(constants)


def tune(model: str) -> None:
    found = find_references(meeting.path for name in SETS for meeting in recordings(name))
    references = [replace(each, has_true_times=each.folder.name not in MODEL_LABELLED) for each in found]
    with open_workers(None, None, len(references)) as mapper, progress_bars() as progress:
        result = Tuner(references, model, mapper, progress).tune(TRIALS[model])
    content = file_content(result, load_model(model).identity)
    (FOLDER / f"{model}.tuning.json").write_text(json.dumps(content, indent=2) + "\n")
    lines = (f'"{Path(group).name}": {json.dumps(constants_of(each))}' for group, each in result.held_back.items())
    HELD_BACK.mkdir(exist_ok=True)
    (HELD_BACK / f"{model}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for name, *cells in score_rows(result):
        print(Path(name).name, *cells, sep="\t")


if __name__ == "__main__":
    for chosen in sys.argv[1:] or TRIALS:
        tune(chosen)
