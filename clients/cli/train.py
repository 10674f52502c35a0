"""lcm-stream train"""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from lcm_stream.clients.cli import training_options as shared
from lcm_stream.clients.cli.options import Jobs, Scheduler
from lcm_stream.clients.cli.progress import progress_bars
from lcm_stream.errors import LcmStreamError


def command(
    source: shared.Source,
    out: shared.Out = Path("model.npz"),
    preset: Annotated[
        str, typer.Option(metavar="NAME", help="The model's sizes: default, paper or small.")
    ] = "default",
    rooms: shared.Rooms = None,
    noise: shared.Noise = None,
    music: shared.Music = None,
    detector: Annotated[bool, typer.Option("--detector", help="Train the speech detector too, not copy it.")] = False,
    hold_out: shared.HoldOut = 0,
    credit: shared.Credit = "",
    seed: shared.Seed = 0,
    work: Annotated[Path | None, typer.Option(metavar="DIR", help="Where features go; workers share it.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Train a PLP i-vector model on speech whose speakers are known."""
    from lcm_stream.clients.parallel.workers import open_workers
    from lcm_stream.models.ivector.model_file import read_model, write_model
    from lcm_stream.models.shipped import PLP_MODEL
    from lcm_stream.training.corpus import SoundFolders, read_corpus, split_corpus
    from lcm_stream.training.pipeline import Trainer, Workbench
    from lcm_stream.training.presets import PRESETS
    from lcm_stream.training.shards import SHARD_SPEAKERS

    if preset not in PRESETS:
        raise LcmStreamError(f"the preset must be one of {', '.join(PRESETS)}, not {preset!r}")
    shared.check_model_place(out)
    corpus, held_out = split_corpus(read_corpus(source), hold_out, seed)
    sounds = SoundFolders(rooms and rooms.resolve(), noise and noise.resolve(), music and music.resolve())
    about = {"preset": preset, "seed": seed, "speakers": len(corpus), "held_out": held_out, "credit": credit}
    with (
        tempfile.TemporaryDirectory(prefix="lcm-stream-", dir=work) as folder,
        open_workers(jobs, scheduler, -(-len(corpus) // SHARD_SPEAKERS)) as mapper,
        progress_bars() as progress,
    ):
        trainer = Trainer(PRESETS[preset], Workbench(Path(folder).resolve(), mapper, progress), seed)
        model = trainer.train(corpus, sounds, None if detector else read_model(PLP_MODEL).detector, about)
    write_model(model, out)
    print(f"wrote {out}: {len(corpus)} speakers, {out.stat().st_size / 1e6:.1f} MB")
