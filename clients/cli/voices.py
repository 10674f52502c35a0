"""lcm-stream voices"""

from typing import Annotated

import typer

from lcm_stream.clients.cli import options
from lcm_stream.clients.terminal.text import printable

command = typer.Typer(help="List or delete enrolled voices.", rich_markup_mode=None)


@command.command("list")
def list_(voices: options.Voices) -> None:
    """Show each voice, its seconds of speech, its model and its number of takes."""
    from lcm_stream.engine.voices.folder import list_voices, model_name

    for voice in list_voices(voices):
        takes = f"{len(voice.takes)} take{'s' * (len(voice.takes) > 1)}"
        print(f"{printable(voice.name)}\t{voice.seconds:.0f} s\t{printable(model_name(voice.model))}\t{takes}")


@command.command()
def delete(
    name: Annotated[str, typer.Argument(help="The person's name.")],
    voices: options.Voices,
    take: Annotated[int | None, typer.Option(metavar="N", help="Remove only this take; the first is 1.")] = None,
) -> None:
    """Forget a voice, or one take of it."""
    from lcm_stream.engine.voices.folder import delete_voice

    delete_voice(voices, name, take)
