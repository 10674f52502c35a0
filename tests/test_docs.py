"""The docs agree with the code."""

import re
from dataclasses import fields
from pathlib import Path

import pytest

import lcm_stream
import lcm_stream.clients
from lcm_stream.clients.cli.main import COMMANDS
from lcm_stream.service.metrics import COUNTERS
from lcm_stream.wire.encoding import EVENT_TYPES
from lcm_stream.wire.requests import REQUESTS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text()


def table_under(heading):
    """For each row of the protocol's table, its first cell, and the code words in each further cell."""
    section = page("protocol.md").split(f"## {heading}\n")[1].split("\n## ")[0]
    rows = [line.split("|")[1:-1] for line in section.splitlines() if line.startswith("| `")]
    return {cells[0].strip(" `"): [re.findall(r"`(\w+)`", cell) for cell in cells[1:]] for cells in rows}


def test_the_protocol_lists_every_event_and_request_with_its_fields():
    events = {name: [field.name for field in fields(kind)][3:] for name, kind in EVENT_TYPES.items()}
    assert {name: cells[0] for name, cells in table_under("Events").items()} == events
    assert {name: cells[:2] for name, cells in table_under("Requests").items()} == {
        name: [list(required), list(optional)] for name, (required, optional) in REQUESTS.items()
    }


def test_commands_public_names_and_metrics_are_documented():
    everything = "".join(path.read_text() for path in PAGES)
    assert [name for name in COMMANDS if f"lcm-stream {name}" not in everything] == []
    assert [
        name for name in (*lcm_stream.__all__, *lcm_stream.clients.__all__) if f"`{name}" not in page("library.md")
    ] == []
    assert [name for name in COUNTERS if f"`{name}_total`" not in page("operations.md")] == []


def test_each_equations_function_exists():
    places = re.findall(r"`([\w/]+\.py): (\w+)`", page("method.md"))
    assert len(places) > 20
    assert [
        name
        for path, name in places
        if not re.search(rf"(def|class) {name}\b", (ROOT / "lcm_stream" / path).read_text())
    ] == []


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_and_paths_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", path.read_text()):
        linked = path.parent / target if target else path
        assert linked.exists()
        if anchor:
            assert anchor in [
                title.lower().replace(" ", "-") for title in re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            ]
    for named in re.findall(r"`((?:lcm_stream|service|clients|scripts)/[\w/.-]*)`", path.read_text()):
        assert (ROOT / named).exists()
