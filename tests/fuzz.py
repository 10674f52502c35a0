"""Coverage-guided fuzzing of the readers: python -m tests.fuzz CORPUS_FOLDER -max_total_time=600"""

import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["lcm_stream"]):
    from tests.support.readers import READERS, survives

NAMES = list(READERS)

if __name__ == "__main__":
    corpus = Path(sys.argv[1])
    corpus.mkdir(exist_ok=True)
    for number, name in enumerate(NAMES):
        (corpus / name).write_bytes(bytes([number]) + READERS[name][1])
    atheris.Setup(sys.argv, lambda data: data and survives(NAMES[data[0] % len(NAMES)], data[1:]))
    atheris.Fuzz()
