"""The manual's commands and Python work. They are taken from the pages themselves, so they cannot drift."""

import json
import re
from contextlib import closing

import pytest

from lcm_stream.clients.cli.main import COMMANDS
from tests.manual.pages import PAGES, name_of, sections, spans
from tests.manual.parsing import CLI, is_whole, options_of
from tests.manual.shell import Shell

SPANS = spans()
PLACEHOLDER = re.compile(r"\b[A-Z]{3,}\b")
OTHER_PROGRAM = re.compile(r"(sudo|apt|pip|python|curl|systemctl|\S+/python) |(scripts|\.ci)/")


@pytest.fixture
def shell(tmp_path, request):
    with closing(Shell(tmp_path, request.getfixturevalue)) as opened:
        yield opened


def shapes(text):
    """The lines, without what depends on the audio or the model."""
    return {re.sub(r"[\d.]+", "0", " ".join(line.split())) for line in text.splitlines()}


@pytest.mark.parametrize("page", [page for page in PAGES if sections(page)], ids=name_of)
def test_a_page_can_be_followed_to_its_end(page, shell):
    printed = ""
    for blocks in sections(page):
        for language, text in blocks:
            if language == "sh":
                for line in re.split(r"\n| && ", text.strip()):
                    printed = shell.type(line)
            elif language == "python":
                printed = shell.python(text)
            elif language == "output":
                assert shapes(text) <= shapes(printed)
            elif language == "json":
                assert [json.loads(value) for value in re.split(r"\n(?=\{)", text)]
            else:
                assert language == "text"
        shell.stop_servers()


def test_commands_in_sentences_parse_and_run_unless_they_have_placeholders(shell):
    shown = [span for span in SPANS if span.startswith("lcm-stream ")]
    whole = [span for span in shown if is_whole(span.replace("COMMAND", "live")) and not PLACEHOLDER.search(span)]
    assert "lcm-stream demo" in whole
    for_the_clients = ["lcm-stream serve", "lcm-stream send talk.wav"]
    for line in dict.fromkeys([*for_the_clients, *whole]):
        shell.type(line)
    shell.stop_servers()


def test_other_programs_in_sentences(shell):
    commands = list(filter(OTHER_PROGRAM.match, SPANS))
    assert commands
    for span in commands:
        shell.type(span)


def test_commands_and_options_that_are_only_mentioned_exist():
    for span in SPANS:
        if span.split()[0] in COMMANDS:
            is_whole(span)
    mentioned = {name for span in SPANS if span.startswith("--") for name in re.findall(r"--[\w-]+", span)}
    assert mentioned - options_of(CLI) == set()


@pytest.mark.parametrize(
    "line",
    [
        "make all",
        "pip install '.[nothing]'",
        "scripts/nothing",
        "lcm-stream diarize unknown.wav",
        "lcm-stream distil a b",
    ],
)
def test_a_command_that_is_wrong_or_has_no_rule_fails(line, shell):
    with pytest.raises(AssertionError):
        shell.type(line)
