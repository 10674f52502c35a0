"""The options that `train` and `distil` share."""

import os
from pathlib import Path
from typing import Annotated

import typer

from lcm_stream.errors import LcmStreamError

Source = Annotated[Path, typer.Argument(help="A folder for each speaker, or a manifest with speaker and path.")]
Out = Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The model to write.")]
Rooms = Annotated[Path | None, typer.Option(metavar="DIR", help="Room responses; made up if not given.")]
Noise = Annotated[Path | None, typer.Option(metavar="DIR", help="Noises; made up if not given.")]
Music = Annotated[Path | None, typer.Option(metavar="DIR", help="Music, for voice activity detection to ignore.")]
HoldOut = Annotated[int, typer.Option(min=0, metavar="N", help="Leave N speakers out, for testing.")]
Credit = Annotated[str, typer.Option(metavar="TEXT", help="The data's credits, to keep in the model.")]
Seed = Annotated[int, typer.Option(min=0, max=2**31, metavar="N", help="The same seed gives the same model.")]


def check_model_place(out: Path) -> None:
    """Refuse to write a model where it cannot go, or over a file of another kind."""
    from lcm_stream.models.loading import load_model

    check_writable(out)
    if out.is_file() and out.stat().st_size:
        try:
            load_model(out)
        except LcmStreamError:
            raise LcmStreamError(
                f"{out} is there already and is not a model; remove it, or give another --out"
            ) from None


def check_writable(out: Path) -> None:
    """Refuse now, and not after hours of training, a place that cannot be written."""
    out.parent.mkdir(parents=True, exist_ok=True)
    if out.is_dir() or not os.access(out.parent, os.W_OK):
        raise LcmStreamError(f"cannot write to {out}")
