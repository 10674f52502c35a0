"""What `replay` and `diarize` share: running over recordings, and reporting."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import typer

from lcm_stream.clients.archive.jobs import Job, Method, Result, run_job
from lcm_stream.clients.archive.plan import Output, Task, plan
from lcm_stream.clients.cli.interruption import interruption
from lcm_stream.clients.cli.messages import complain
from lcm_stream.clients.cli.progress import progress_bars
from lcm_stream.clients.terminal.text import printable, turn_line
from lcm_stream.engine.voices.folder import load_voices
from lcm_stream.errors import LcmStreamError
from lcm_stream.models.loading import load_model


def label_recordings(
    sources: list[Path], method: Method, outputs: list[Output], jobs: int | None, scheduler: str | None, force: bool
) -> None:
    model = load_model(method.model)  # So that a mistake is reported once, and before any work.
    if method.voices:
        load_voices(method.voices, model)
    tasks = plan(sources, method, outputs)
    if len(tasks) == 1 and not scheduler and not sources[0].is_dir():
        _label_one(tasks[0])
        return
    if any(task.is_piped for task in tasks):
        raise LcmStreamError("standard input cannot be combined with other recordings or a cluster")

    waiting = [task for task in tasks if force or not task.is_done()]
    if len(waiting) < len(tasks):
        print(f"{len(tasks) - len(waiting)} of {len(tasks)} are done already; --force does them again", file=sys.stderr)
    failures = sum(not succeeded for succeeded in _label_many(waiting, jobs, scheduler))
    if failures:
        raise LcmStreamError(f"{failures} of {len(tasks)} recordings could not be labelled")


def _label_one(task: Task) -> None:
    with interruption() as interrupted:
        result = run_job(task.job, interrupted.is_set)
    # Ctrl-C is how a pipe ends; but a part of a file must not pass for the whole.
    is_partial = interrupted.is_set() and not task.is_piped
    succeeded = _report(replace(task, files=[]) if is_partial else task, result, heading=False)
    if is_partial or not succeeded:
        raise typer.Exit(130 if is_partial else 1)


def _label_many(tasks: list[Task], jobs: int | None, scheduler: str | None) -> Iterator[bool]:
    from lcm_stream.clients.workers import open_workers

    with ExitStack() as stack:
        mapper, progress = (
            stack.enter_context(open_workers(jobs, scheduler, len(tasks))),
            stack.enter_context(progress_bars()),
        )
        results = mapper(run_job, (_absolute(task.job) if scheduler else task.job for task in tasks))
        for done, (task, result) in enumerate(zip(tasks, results, strict=True), 1):
            if succeeded := _report(task, result, heading=True):
                task.mark_done()
            progress("recordings", done / len(tasks))
            yield succeeded


def _absolute(job: Job) -> Job:
    """A cluster's workers start in other folders."""
    model, voices = job.method.model, job.method.voices
    model = model if model in (None, "default", "neural") else str(Path(str(model)).resolve())
    return Job(job.path.resolve(), job.name, replace(job.method, model=model, voices=voices and voices.resolve()))


def _report(task: Task, result: Result, heading: bool) -> bool:
    for warning in result.warnings:
        complain(warning, "warning")
    if result.error or not result.labels:
        complain(str(result.error))
        return False
    task.write(result)
    if heading:
        print(f"{printable(str(task.job.path))}:")
    for turn in result.labels.turns:
        print(turn_line(turn))
    return True
