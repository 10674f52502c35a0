"""The docs agree with the code."""

import re

import pytest

import lcm_stream
import lcm_stream.clients
from lcm_stream.clients.cli.main import COMMANDS
from lcm_stream.service.metrics import COUNTERS
from tests.manual.pages import PAGES, ROOT, name_of


def page(name):
    return (ROOT / "docs" / name).read_text()


def test_commands_public_names_and_metrics_are_documented():
    everything = "".join(path.read_text() for path in PAGES)
    assert [name for name in COMMANDS if f"lcm-stream {name}" not in everything] == []
    assert [
        name for name in (*lcm_stream.__all__, *lcm_stream.clients.__all__) if f"`{name}" not in page("library.md")
    ] == []
    assert [name for name in COUNTERS if f"`{name}_total`" not in page("operations.md")] == []


def test_the_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [name for name in map(name_of, PAGES) if f"]({name})" not in readme] == ["README.md"]


def test_each_equations_function_exists():
    places = re.findall(r"`([\w/]+\.py): (\w+)`", page("method.md"))
    assert len(places) > 20
    assert [
        name
        for path, name in places
        if not re.search(rf"(def|class) {name}\b", (ROOT / "lcm_stream" / path).read_text())
    ] == []


@pytest.mark.parametrize("path", PAGES, ids=name_of)
def test_links_and_paths_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", path.read_text()):
        linked = path.parent / target if target else path
        assert linked.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
    for named in re.findall(r"`((?:lcm_stream|service|clients|scripts|tests|deploy)/[\w/.-]*)`", path.read_text()):
        assert (ROOT / named).exists()
