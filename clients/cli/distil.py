"""lcm-stream distil"""

import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from lcm_stream.clients.cli import training_options as shared
from lcm_stream.clients.cli.options import Jobs
from lcm_stream.clients.cli.progress import progress_bars
from lcm_stream.errors import LcmStreamError, require_extra


def command(
    source: shared.Source,
    out: shared.Out = Path("model.npz"),
    steps: Annotated[int, typer.Option(min=1, metavar="N", help="Each takes about half a second.")] = 20_000,
    start: Annotated[str | None, typer.Option(metavar="MODEL", help="Go on from `default`, or a model file.")] = None,
    rooms: shared.Rooms = None,
    noise: shared.Noise = None,
    music: shared.Music = None,
    hold_out: shared.HoldOut = 0,
    credit: shared.Credit = "",
    seed: shared.Seed = 0,
    work: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the unfinished work here, to reuse.")] = None,
    jobs: Jobs = None,
) -> None:
    """Train a model of the default kind, taught by the neural model's networks. It needs PyTorch."""
    require_extra("distil", "torch", "onnxruntime")
    from lcm_stream.base.atomic import write_file
    from lcm_stream.clients.parallel.workers import open_workers
    from lcm_stream.models.bottleneck.model import BottleneckModel
    from lcm_stream.models.loading import load_model
    from lcm_stream.training.corpus import SoundFolders, read_corpus, split_corpus
    from lcm_stream.training.distillation.pipeline import JOB_SPEAKERS, distil
    from lcm_stream.training.pipeline import Workbench

    shared.check_model_place(out)
    model = None if start is None else load_model(start)
    if model is not None and not isinstance(model, BottleneckModel):
        raise LcmStreamError(f"--start needs a model of the default kind, which {start} is not")
    corpus, held_out = split_corpus(read_corpus(source), hold_out, seed)
    about = {"seed": seed, "held_out": held_out, "credit": credit, "teachers": "CAM++ and pyannote segmentation-3.0"}
    with ExitStack() as stack:
        folder = work or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="lcm-stream-")))
        mapper = stack.enter_context(open_workers(jobs, None, -(-len(corpus) // JOB_SPEAKERS)))
        bench = Workbench(folder.resolve(), mapper, stack.enter_context(progress_bars()))
        write_file(out, distil(corpus, SoundFolders(rooms, noise, music), bench, steps, about, model))
    print(f"wrote {out}: {len(corpus)} speakers, {out.stat().st_size / 1e6:.1f} MB")
