"""What `replay` and `diarize` share: running over recordings, and reporting."""

import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import typer

from lcm_stream.base.threads import usable_cores
from lcm_stream.clients.archive.destinations import Destination
from lcm_stream.clients.archive.jobs import Job, Method, Outcome, run_job
from lcm_stream.clients.archive.plan import Stamp, Task, make_plan, stamp_of
from lcm_stream.clients.cli.interruption import interruption
from lcm_stream.clients.cli.messages import complain
from lcm_stream.clients.cli.progress import progress_bars
from lcm_stream.clients.terminal.closed_output import guarded_output
from lcm_stream.clients.terminal.text import printable, turn_line
from lcm_stream.clients.terminal.turns import TurnPrinter
from lcm_stream.engine.voices.folder import load_voices
from lcm_stream.errors import LcmStreamError
from lcm_stream.events import Turn
from lcm_stream.files.results.autosave import Autosave
from lcm_stream.files.results.outputs import save
from lcm_stream.models.loading import load_model

_INTERRUPTED = 130


def label_recordings(
    sources: list[Path],
    method: Method,
    destinations: list[Destination],
    jobs: int | None,
    scheduler: str | None,
    force: bool,
) -> None:
    model = load_model(method.model)  # So that a mistake is reported once, and before any work.
    names = [voice.name for voice in load_voices(method.voices, model)[0]]
    plan = make_plan(sources, method, destinations)
    tasks = plan.tasks
    tasks[0].outputs(force, names)  # Refuses a format whose extra is missing.
    is_single = len(tasks) == 1 and not scheduler and not sources[0].is_dir()
    if not is_single and any(task.is_piped for task in tasks):
        raise LcmStreamError("standard input, or any pipe, cannot be combined with other recordings or a cluster")

    with interruption() as interrupted, guarded_output() as output:

        def should_stop() -> bool:
            """Return whether to stop. With files to write, the work goes on when nobody reads what is printed."""
            return interrupted.is_set() or (output.failure is not None and not destinations)

        batch = _Batch(force, names, should_stop)
        if is_single:
            succeeded = batch.label_single(tasks[0])
        else:
            _report_skipped(plan.skipped)
            succeeded = batch.label_archive(tasks, jobs, scheduler)
        output.raise_unless_closed()
    if not succeeded or (output.failure and not destinations):
        raise typer.Exit(_INTERRUPTED if interrupted.is_set() else 1)


@dataclass(frozen=True)
class _Batch:
    force: bool
    names: list[str]
    should_stop: Callable[[], bool]

    def label_single(self, task: Task) -> bool:
        """Return whether the recording was labelled whole. Ctrl-C is how a pipe ends, so that counts as whole."""
        is_shown_live = task.is_piped and task.job.method.init is None and not task.takes_standard_output
        before = stamp_of(task.job.path)
        outcome, is_whole = self._label_here(task, TurnPrinter(task.job.method.tier) if is_shown_live else None)
        _report(task, outcome, before)
        if outcome.results and not is_shown_live and not task.takes_standard_output:
            _print_turns(outcome.results.labels.turns)
        return is_whole

    def label_archive(self, tasks: list[Task], jobs: int | None, scheduler: str | None) -> bool:
        waiting = [task for task in tasks if self.force or not task.is_done()]
        if done := len(tasks) - len(waiting):
            print(f"{done} of {len(tasks)} are done already; --force does them again", file=sys.stderr)
        # Turns that go into files would only bury the failures on a screen.
        is_brief = sys.stdout.isatty() and bool(tasks[0].files) and not tasks[0].takes_standard_output
        failures: list[str] = []
        report_failure = failures.append if is_brief else complain
        waiting = [task for task in waiting if self._can_be_written(task, report_failure)]
        inputs = [task.input_stamps() for task in waiting]
        to_print: dict[int, list[Turn] | None] = {}  # Saved as they finish, but printed in order.
        printed = 0
        with _complaining_last(failures), progress_bars() as progress:
            for count, (index, outcome) in enumerate(self._label_all(waiting, jobs, scheduler), 1):
                _report(waiting[index], outcome, inputs[index][0], report_failure)
                if outcome.results:
                    waiting[index].mark_done(inputs[index])
                    done += 1
                is_shown = not waiting[index].takes_standard_output
                to_print[index] = outcome.results.labels.turns if outcome.results and is_shown else None
                while printed in to_print:
                    if (turns := to_print.pop(printed)) is not None:
                        (_print_summary if is_brief else _print_turns)(turns, waiting[printed].job.path)
                    printed += 1
                progress("recordings", count / len(waiting))
        if done < len(tasks) and not self.should_stop():
            raise LcmStreamError(f"{len(tasks) - done} of {len(tasks)} recordings could not be labelled")
        return done == len(tasks)

    def _can_be_written(self, task: Task, report_failure: Callable[[str], None]) -> bool:
        try:
            for output in task.outputs(self.force, self.names):
                output.file.check()
        except LcmStreamError as error:
            report_failure(str(error))
            return False
        return True

    def _label_all(self, tasks: list[Task], jobs: int | None, scheduler: str | None) -> Iterator[tuple[int, Outcome]]:
        """Yield each recording's number and outcome once its files are written. One that is stopped is left out."""
        if scheduler or min(jobs or usable_cores(), len(tasks)) > 1:
            yield from self._label_elsewhere(tasks, jobs, scheduler)
            return
        for index, task in enumerate(tasks):
            if self.should_stop():
                return
            try:
                outcome, is_whole = self._label_here(task)
            except LcmStreamError as error:
                outcome, is_whole = _failure_of_one(error), False
            if is_whole or outcome.error:
                yield index, outcome

    def _label_here(self, task: Task, printer: TurnPrinter | None = None) -> tuple[Outcome, bool]:
        running = task.job.running_results()
        with Autosave(task.outputs(self.force, self.names), running, is_live=task.is_piped) as autosave:
            outcome = run_job(task.job, self.should_stop, running, printer.add if printer else lambda _: None)
            if outcome.results and (task.is_piped or not self.should_stop()):
                autosave.finish(outcome.results)
                return outcome, True
        if kept := autosave.unfinished_files:
            complain(f"{task.job.path} is not finished; the labels so far are in {kept[0]}", "warning")
        return outcome, False

    def _label_elsewhere(
        self, tasks: list[Task], jobs: int | None, scheduler: str | None
    ) -> Iterator[tuple[int, Outcome]]:
        from lcm_stream.clients.parallel.workers import open_workers

        with open_workers(jobs, scheduler, len(tasks)) as workers:
            sent = (_absolute(task.job) if scheduler else task.job for task in tasks)
            for index, outcome in workers.as_finished(run_job, sent, self.should_stop):
                try:
                    if outcome.results:
                        save(outputs := tasks[index].outputs(self.force, self.names), outcome.results)
                        for output in outputs:
                            output.file.unfinished().remove()
                except LcmStreamError as error:
                    outcome = _failure_of_one(error)
                yield index, outcome


def _failure_of_one(error: LcmStreamError) -> Outcome:
    """Return the failure of one recording whose output's place is taken. Raise any other error, such as a full disk."""
    if error.code != "file_exists":
        raise error
    return Outcome(error=str(error))


def _absolute(job: Job) -> Job:
    """Return the job with absolute paths, since a cluster's workers start in other folders."""
    model, voices = job.method.model, job.method.voices
    model = model if model in (None, "default", "neural", "plp") else str(Path(str(model)).resolve())
    return Job(job.path.resolve(), job.name, replace(job.method, model=model, voices=voices and voices.resolve()))


@contextmanager
def _complaining_last(failures: list[str]) -> Iterator[None]:
    try:
        yield
    finally:
        for failure in failures:
            complain(failure)


def _report(task: Task, outcome: Outcome, before: Stamp, report_failure: Callable[[str], None] = complain) -> None:
    for warning in outcome.warnings:
        complain(warning, "warning")
    if outcome.error:
        report_failure(outcome.error)
    elif not task.is_piped and stamp_of(task.job.path) != before:
        complain(f"{task.job.path} changed while it was labelled; run this again once it is whole", "warning")


def _report_skipped(paths: list[Path]) -> None:
    if paths:
        endings = Counter(path.suffix.lower() or "with no ending" for path in paths)
        listing = ", ".join(f"{count} {ending}" for ending, count in endings.most_common(6))
        files = "1 file that is" if len(paths) == 1 else f"{len(paths)} files that are"
        print(printable(f"skipped {files} not taken for audio: {listing}"), file=sys.stderr)


def _print_summary(turns: list[Turn], path: Path) -> None:
    speakers = len({turn.speaker for turn in turns})
    counts = f"{speakers} speaker{'s' * (speakers != 1)}, {len(turns)} turn{'s' * (len(turns) != 1)}"
    print(f"{printable(str(path))}: {counts}", flush=True)


def _print_turns(turns: list[Turn], heading: Path | None = None) -> None:
    if heading:
        print(f"{printable(str(heading))}:")
    for turn in turns:
        print(turn_line(turn))
    sys.stdout.flush()
