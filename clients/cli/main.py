"""The `lcm-stream` command."""

import io
import os
import sys
import warnings
from importlib import import_module
from typing import Annotated

import typer

from lcm_stream.clients.cli.chosen_model import chosen_model
from lcm_stream.clients.cli.help_groups import COMMAND_GROUPS, GroupedCommands, GroupedOptions
from lcm_stream.clients.cli.interruption import signals_as_ctrl_c
from lcm_stream.clients.cli.messages import complain
from lcm_stream.errors import LcmStreamError

COMMANDS = tuple(name for names in COMMAND_GROUPS.values() for name in names)
_INTERRUPTED = 130
# A daemon's model is left to its configuration.
_WITH_CHOSEN_MODEL = ("live", "web", "transcribe", "diarize", "replay", "attach", "enroll", "verify", "tune")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"lcm-stream {version('lcm-stream')}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Say who is speaking, live."""


def build_app(first_argument: str | None = None) -> typer.Typer:
    """Import only the command that was asked for, to start quickly."""
    app = typer.Typer(
        cls=GroupedCommands,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in [first_argument] if first_argument in COMMANDS else COMMANDS:
        command = import_module(f"{__package__}.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name, cls=GroupedOptions)(command)
    return app


def main() -> None:
    # The matrices are too small to gain from threads; streams and files are spread over the cores instead.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    warnings.showwarning = lambda message, *_, **__: complain(str(message), "warning")
    with signals_as_ctrl_c() as received:
        try:
            status = _run(sys.argv[1:] or ["--help"])
        except Exception:
            if not received:  # A library that is interrupted as it loads raises an error of its own.
                raise
            status = _INTERRUPTED
    sys.exit(128 + received[0] if received and status == _INTERRUPTED else status)


def _run(arguments: list[str]) -> int:
    try:
        name = arguments[0]
        defaults = {name: {"model": model}} if name in _WITH_CHOSEN_MODEL and (model := chosen_model()) else None
        return build_app(name)(arguments, prog_name="lcm-stream", standalone_mode=False, default_map=defaults) or 0
    except (KeyboardInterrupt, typer.Abort):
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except LcmStreamError as error:
        complain(str(error))
        return 1
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        return 1
    except Exception as error:
        # Typer does not export the class of its usage errors.
        if not hasattr(error, "format_message"):
            raise
        complain(error.format_message())
        return 2
