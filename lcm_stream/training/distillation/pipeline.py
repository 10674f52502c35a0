"""Distillation from end to end."""

import hashlib
from typing import Any

import torch

from lcm_stream.base.arrays import Floats
from lcm_stream.base.atomic import write_file
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.models.bottleneck.model import BottleneckModel, bottleneck_bytes, with_no_timbre
from lcm_stream.models.neural.networks import Networks
from lcm_stream.training.corpus import Corpus, SoundFolders
from lcm_stream.training.distillation.learning import Learner
from lcm_stream.training.distillation.teachers import TaughtSpeaker, TeacherJob, read_taught, teach
from lcm_stream.training.pipeline import Workbench

JOB_SPEAKERS = 40
_STEPS_BETWEEN_SAVES = 500
_SESSIONS_A_SPEAKER, _MOST_SESSIONS = 10, 1200  # To fit the timbre on.


def distil(
    corpus: Corpus,
    sounds: SoundFolders,
    bench: Workbench,
    steps: int,
    about: dict[str, Any],
    start: BottleneckModel | None = None,
) -> bytes:
    """Return the content of a model file. `about` is kept in it, and must have the `seed`.

    The student begins with the weights of `start`, or random ones. The workbench's folder keeps what the teachers say,
    for a later run, and the student as it was lately, to start from if this run is cut short.
    """
    Networks()  # If they are not installed, say so once and at once.
    loaded, speakers = sounds.load(), _taught_speakers(corpus, bench)
    torch.set_num_threads(1)  # So that the result does not depend on the number of cores.
    learner = Learner(speakers, loaded, about["seed"])
    if start:
        learner.start_from(start.arrays)

    def content(done: int, arrays: dict[str, Floats]) -> bytes:
        in_all = done + (start.about.get("steps", 0) if start else 0)
        return bottleneck_bytes(about | {"steps": in_all, "speakers": len(speakers)}, arrays)

    for step, _ in enumerate(learner.train(steps), 1):
        bench.progress("student", step / steps)
        if step % _STEPS_BETWEEN_SAVES == 0:
            write_file(bench.folder / "student.npz", content(step, with_no_timbre(learner.arrays())))
    return content(steps, learner.finished_arrays(min(_SESSIONS_A_SPEAKER * len(speakers), _MOST_SESSIONS)))


def _taught_speakers(corpus: Corpus, bench: Workbench) -> list[TaughtSpeaker]:
    speakers, jobs = [[path.resolve() for path in paths] for paths in corpus.values()], []
    for first in range(0, len(speakers), JOB_SPEAKERS):
        some = speakers[first : first + JOB_SPEAKERS]
        files = [[(str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in paths] for paths in some]
        digest = hashlib.sha256(repr(files).encode()).hexdigest()[:16]
        jobs.append(TeacherJob(some, bench.folder / f"taught-{digest}.npz"))
    for complaints in bench.run("teachers", teach, jobs):
        for complaint in complaints:
            warn(complaint)
    taught = [speaker for job in jobs for speaker in read_taught(job.path)]
    if len(taught) < 2:
        raise LcmStreamError(f"only {len(taught)} of the speakers have more than a second of speech; 2 are needed")
    return taught
