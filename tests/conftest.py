import os

# Set before NumPy loads, as the command line does.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Or each of the hundreds of commands that the tests start would compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import signal
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pytest
import soundfile
from filelock import FileLock
from hypothesis import settings

pytest.register_assert_rewrite("tests.support")

from benchmarks.data import DATA
from tests.support.audio import RATE, conversation, run
from tests.support.processes import Daemon, cli, start, wait_for
from tests.support.pulse import VirtualMicrophone
from tests.support.startup.sitecustomize import OUR_MODULES, WARNINGS_OF_CHANGE

# Each Python that a test starts loads the same filters of warnings from there.
_STARTUP = str(Path(__file__).parent / "support" / "startup")
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, (_STARTUP, os.environ.get("PYTHONPATH"))))

# It imports PyTorch for one test, which `scripts/test --distil` runs.
collect_ignore = [] if find_spec("torch") else ["engine/test_bottleneck.py"]

# Under nohup, or in a background job, these are ignored, and the commands under test would inherit that.
if hasattr(signal, "SIGHUP"):
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    for kind in WARNINGS_OF_CHANGE:
        config.addinivalue_line("filterwarnings", f"error::{kind.__name__}:{OUR_MODULES}")


@pytest.fixture(scope="session")
def shared_data():
    """The real audio beside the checkout. CI must have it."""
    if not DATA.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no real audio in {DATA}")
    return DATA


@pytest.fixture(autouse=True, scope="session")
def cache(tmp_path_factory):
    """One for all of xdist's workers, and never the user's own."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    folder.mkdir(exist_ok=True)
    os.environ["LCM_STREAM_CACHE"] = str(folder)
    return folder


@pytest.fixture(autouse=True, scope="session")
def data_folder(tmp_path_factory):
    """Never the user's own."""
    folder = tmp_path_factory.mktemp("data")
    os.environ["LCM_STREAM_DATA"] = str(folder)
    return folder


@pytest.fixture(autouse=True)
def no_chosen_model(data_folder):
    """The manual shows `models use`, which must not reach the tests that follow."""
    yield
    (data_folder / "model.json").unlink(missing_ok=True)


@pytest.fixture(scope="session")
def neural(cache):
    """The real networks, set up as a user would."""
    with FileLock(cache / "lock"):
        cli("models", "get", "neural")
    return "neural"


@pytest.fixture(params=["default", "neural"])
def model(request):
    return request.getfixturevalue("neural") if request.param == "neural" else "default"


@pytest.fixture(scope="session")
def talk_events():
    return run(conversation(), stream="talk")


@pytest.fixture(scope="session")
def talk_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("audio") / "talk.wav"
    soundfile.write(path, conversation(), RATE, "FLOAT")
    return path


@pytest.fixture
def microphone():
    with tempfile.TemporaryDirectory() as home:  # Short, for the sake of the socket's path.
        virtual = VirtualMicrophone(Path(home))
        virtual.plug_in()
        yield virtual
        virtual.unplug()


@pytest.fixture
def listen(microphone, tmp_path):
    """Starts `live --json`, which prints to the file `log`, and waits until it hears."""
    started = []

    def begin(*arguments):
        with (log := tmp_path / "log").open("w") as file:
            started.append(live := start("live", "--json", *arguments, env=microphone.environment, stdout=file))
        wait_for(lambda: '"provisional"' in log.read_text() or live.poll() is not None, 120)
        assert live.poll() is None, live.stderr.read()
        return live

    yield begin
    for live in started:
        live.kill()
        live.communicate()


@pytest.fixture
def daemon():
    with Daemon() as running:
        yield running
        assert "Traceback" not in running.log
