"""The help, in groups: commands by what they are for, and options from the everyday to the rare."""

import sys
from typing import Any

from typer.core import TyperCommand, TyperGroup

# Each is a module of this package with a `command`: a function, or a Typer of subcommands.
COMMAND_GROUPS = {
    "Listen live": ("demo", "live", "web", "devices"),
    "Work on recordings": ("transcribe", "diarize", "replay", "attach", "split", "convert", "score"),
    "Know people by voice": ("enroll", "voices", "name", "verify"),
    "Run a daemon": ("serve", "send", "watch", "status", "streams", "keys"),
    "Models": ("models", "tune", "distil", "train"),
}
# An option that is in none of these comes first, under "Options".
OPTION_GROUPS = {
    "Speakers": ("--speakers", "--min-speakers", "--max-speakers", "--voices", "--model", "--tuning"),
    "Words": ("--whisper", "--language", "--prompt", "--device", "--threads", "--timestamps", "--title", "--date"),
    "Input": ("--mic", "--mic-stream", "--system", "--layout", "--channel", "--track", "--raw", "--encoding"),
    "Latency": ("--tier", "--latency", "--final-latency"),
    "Network": (
        *("--port", "--host", "--token-file", "--allow-origin", "--no-daemon"),
        *("--ingest", "--publish", "--key", "--server-key", "--allow", "--insecure"),
    ),
    "Many recordings": ("--jobs", "--scheduler"),
    "The method, for experiments": (
        "--method",
        "--init",
        "--data-window",
        "--score-window",
        "--mean-turn",
        "--detector",
    ),
}
_FEW_OPTIONS = 12  # So many are easier to read as one list.


class GroupedCommands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(len(name) for names in COMMAND_GROUPS.values() for name in names)
        for title, names in COMMAND_GROUPS.items():
            rows = [
                (name.ljust(width), command.get_short_help_str(limit=sys.maxsize))
                for name in names
                if (command := self.get_command(ctx, name))
            ]
            with formatter.section(title):
                formatter.write_dl(rows)


class GroupedOptions(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        parameters = self.get_params(ctx)
        if len(parameters) <= _FEW_OPTIONS:
            super().format_options(ctx, formatter)
            return
        sections: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Arguments", "Options", *OPTION_GROUPS)}
        for parameter in parameters:
            if row := parameter.get_help_record(ctx):
                sections[_title_of(parameter)].append(row)
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)


def _title_of(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return "Arguments"
    return next((title for title, names in OPTION_GROUPS.items() if parameter.opts[0] in names), "Options")
