from contextlib import ExitStack
from typing import NamedTuple

import pytest

from tests.support.nats import lone_server


class Storage(NamedTuple):
    """The option and its value, so that it can be spread into a command."""

    option: str
    place: object


@pytest.fixture
def stack():
    with ExitStack() as opened:
        yield opened


@pytest.fixture
def nats_server(tmp_path):
    with lone_server(tmp_path / "nats") as server:
        yield server


@pytest.fixture(params=["files", "nats"])
def storage(request, tmp_path):
    if request.param == "files":
        return Storage("--state", tmp_path / "state")
    return Storage("--nats", request.getfixturevalue("nats_server").url)
