"""Progress on standard error: bars in a terminal, plain lines in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[str, float], None]  # A stage, and the share of it that is done.


@contextmanager
def progress_bars() -> Iterator[Report]:
    if not sys.stderr.isatty():
        quarters: dict[str, int] = {}

        def log(stage: str, share: float) -> None:
            if int(4 * share) > quarters.get(stage, 0):
                quarters[stage] = int(4 * share)
                print(f"{stage}: {share:.0%}", file=sys.stderr, flush=True)

        yield log
        return

    from rich.console import Console
    from rich.progress import Progress, TaskID

    with Progress(console=Console(stderr=True), redirect_stdout=sys.stdout.isatty()) as bars:
        tasks: dict[str, TaskID] = {}

        def show(stage: str, share: float) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=1)
            bars.update(tasks[stage], completed=share)

        yield show
