"""lcm-stream train"""

import os
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from lcm_stream.clients.cli.options import Jobs, Scheduler
from lcm_stream.clients.cli.progress import progress_bars
from lcm_stream.errors import LcmStreamError

_Folder = Path | None


def command(
    source: Annotated[Path, typer.Argument(help="A folder for each speaker, or a manifest with speaker and path.")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The model to write.")] = Path("model.npz"),
    preset: Annotated[
        str, typer.Option(metavar="NAME", help="The model's sizes: default, paper or small.")
    ] = "default",
    rooms: Annotated[_Folder, typer.Option(metavar="DIR", help="Room responses; made up if not given.")] = None,
    noise: Annotated[_Folder, typer.Option(metavar="DIR", help="Noises; made up if not given.")] = None,
    music: Annotated[_Folder, typer.Option(metavar="DIR", help="Music, for the speech detector to ignore.")] = None,
    detector: Annotated[bool, typer.Option("--detector", help="Train the speech detector too, not copy it.")] = False,
    hold_out: Annotated[int, typer.Option(min=0, metavar="N", help="Leave N speakers out, for testing.")] = 0,
    credit: Annotated[str, typer.Option(metavar="TEXT", help="The data's credits, to keep in the model.")] = "",
    seed: Annotated[int, typer.Option(min=0, max=2**31, metavar="N", help="The same seed gives the same model.")] = 0,
    work: Annotated[_Folder, typer.Option(metavar="DIR", help="Where features go meanwhile; workers share it.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Train a model on speech whose speakers are known."""
    from lcm_stream.clients.workers import open_workers
    from lcm_stream.models.ivector.model_file import read_model, write_model
    from lcm_stream.models.shipped import PLP_MODEL
    from lcm_stream.training.corpus import SoundFolders, choose_held_out, read_corpus
    from lcm_stream.training.pipeline import Trainer, Workbench
    from lcm_stream.training.presets import PRESETS
    from lcm_stream.training.shards import SHARD_SPEAKERS

    if preset not in PRESETS:
        raise LcmStreamError(f"the preset must be one of {', '.join(PRESETS)}, not {preset!r}")
    out.parent.mkdir(parents=True, exist_ok=True)
    if out.is_dir() or not os.access(out.parent, os.W_OK):
        raise LcmStreamError(f"cannot write the model to {out}")
    corpus = read_corpus(source)
    held_out = choose_held_out(corpus, hold_out, seed)
    corpus = {speaker: paths for speaker, paths in corpus.items() if speaker not in held_out}
    sounds = SoundFolders(*(folder and folder.resolve() for folder in (rooms, noise, music)))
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
