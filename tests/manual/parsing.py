"""Holds a command's words to the real command line, without running it."""

import shlex

import typer

from lcm_stream.clients.cli.main import build_app

CLI = typer.main.get_command(build_app())


def is_whole(line):
    """Return whether nothing required is left out. Fail on an unknown command or option, or an argument too many."""
    command, words = CLI, shlex.split(line.removeprefix("lcm-stream "))
    while words and hasattr(command, "commands") and not words[0].startswith("-"):
        command, words = command.commands[words[0]], words[1:]
    parser = command.make_parser(typer.Context(command, help_option_names=["-h", "--help"]))
    takes_value = {name for option in command.params if not getattr(option, "is_flag", True) for name in option.opts}
    lacks_value = bool(words) and words[-1] in takes_value
    values, surplus, _ = parser.parse_args(words + ["VALUE"] * lacks_value)
    assert not surplus, line
    return not lacks_value and all(values.get(option.name) for option in command.params if option.required)


def options_of(command):
    inner = {name for each in getattr(command, "commands", {}).values() for name in options_of(each)}
    return inner | {name for option in command.params for name in option.opts}
