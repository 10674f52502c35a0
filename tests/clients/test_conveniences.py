"""Help, results on standard output, and a file for each speaker."""

import json

import numpy as np
import pytest
import soundfile

from lcm_stream import LcmStreamError
from lcm_stream.clients.archive.destinations import wanted_destinations
from lcm_stream.clients.cli.help_groups import COMMAND_GROUPS, OPTION_GROUPS
from lcm_stream.clients.cli.main import COMMANDS
from lcm_stream.files.results.result_file import STANDARD_OUTPUT
from tests.manual.parsing import CLI, is_whole, options_of
from tests.support.audio import RATE, conversation
from tests.support.processes import cli, refused


def test_short_help_lists_each_command_in_its_group():
    sections = [section.splitlines() for section in cli("-h").stdout.split("\n\n")]
    listed = {title[:-1]: tuple(line.split()[0] for line in lines if line[2] != " ") for title, *lines in sections}
    assert {title: listed[title] for title in COMMAND_GROUPS} == COMMAND_GROUPS
    assert len(set(COMMANDS)) == len(COMMANDS)
    assert "lcm-stream models get" in cli("models", "get", "-h").stdout


def test_a_commands_help_goes_from_everyday_options_to_rare_ones_and_omits_those_with_no_effect():
    shown = cli("diarize", "-h").stdout
    places = [shown.index(text) for text in ("Examples:", "--out", "Speakers:", "--speakers N", "method,", "--init")]
    assert places == sorted(places)
    assert "latency" not in shown
    assert is_whole("lcm-stream diarize talk.wav --latency 2")
    assert {name for names in OPTION_GROUPS.values() for name in names} <= options_of(CLI)


def test_the_examples_in_the_help_are_whole_commands():
    lines = [line.strip() for command in CLI.commands.values() for line in command.help.splitlines()]
    examples = [line for line in lines if line.startswith("lcm-stream ")]
    assert examples
    assert all(map(is_whole, examples))


def test_standard_output_holds_only_what_a_file_would(tmp_path):
    for name in "ab":
        soundfile.write(tmp_path / f"{name}.wav", conversation()[: 4 * RATE], RATE)
    for _ in range(2):  # What is printed never counts as done.
        printed = cli("replay", "a.wav", "b.wav", "-o", "-", "--rttm", "kept", "--jobs", 1, cwd=tmp_path).stdout
        assert printed == "".join((tmp_path / "kept" / f"{name}.rttm").read_text() for name in "ab") != ""
    assert json.loads(cli("diarize", "a.wav", "-o", "-", "--format", "json", cwd=tmp_path).stdout)["turns"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.wav", "b.wav", "kept"]


@pytest.mark.parametrize(("count", "formats", "cause"), [(1, "json,csv", "one format"), (2, "srt", "several")])
def test_what_standard_output_cannot_hold_is_refused(count, formats, cause, tmp_path):
    with pytest.raises(LcmStreamError, match=cause):
        wanted_destinations([tmp_path / "a.wav"] * count, None, None, STANDARD_OUTPUT, formats)


def test_split_gives_each_speaker_their_own_samples(tmp_path):
    samples = np.random.default_rng(0).integers(-30000, 30000, (10 * RATE, 2)).astype(np.int16)
    soundfile.write(tmp_path / "talk.wav", samples, RATE)
    turns = [(1, 4, "../Ann"), (3, 1.5, "../ann"), (4, 2, "../Ann"), (8, 1, "../Ann")]
    (tmp_path / "talk.rttm").write_text(
        "".join("SPEAKER talk 1 {} {} <NA> <NA> {} <NA> <NA>\n".format(*t) for t in turns)
    )
    command = ("split", "talk.wav", "talk.rttm", "-o", "out")

    def written():
        return {path.name: soundfile.read(path, dtype="int16")[0] for path in (tmp_path / "out").iterdir()}

    cli(*command, cwd=tmp_path)
    assert sorted(files := written()) == ["talk..._Ann.wav", "talk..._ann-2.wav"]
    assert np.array_equal(files["talk..._Ann.wav"], samples[np.r_[RATE : 6 * RATE, 8 * RATE : 9 * RATE]])
    assert "--force" in refused(*command, cwd=tmp_path)
    cli(*command, "--keep-times", "--force", cwd=tmp_path)
    samples[: 3 * RATE] = samples[int(4.5 * RATE) :] = 0
    assert np.array_equal(written()["talk..._ann-2.wav"], samples)
