"""The package as it is installed."""

import itertools
import os
import shutil
import subprocess
import sys
import tomllib
import warnings
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
INSTALLED_AS = {"lcm_stream": "lcm_stream", "service": "lcm_stream/service", "clients": "lcm_stream/clients"}


def source_files(folder):
    return [path for path in (ROOT / folder).rglob("*") if path.is_file() and "__pycache__" not in path.parts]


def test_a_wheel_from_a_git_url_holds_everything_and_runs_elsewhere(tmp_path):
    repository = tmp_path / "repository"
    shutil.copytree(
        ROOT, repository, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "tests")
    )
    for command in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "All"],
    ):
        subprocess.run(["git", *command], cwd=repository, check=True, capture_output=True)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", f"git+{repository.as_uri()}"], cwd=tmp_path, check=True)

    (wheel,) = tmp_path.glob("*.whl")
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    assert packed == {
        f"{place}/{path.relative_to(ROOT / folder)}"
        for folder, place in INSTALLED_AS.items()
        for path in source_files(folder)
    }

    subprocess.run([*pip, "install", "--no-deps", "--target", tmp_path / "site", wheel], check=True)
    installed = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}, "text": True}
    where = subprocess.check_output(
        [sys.executable, "-c", "import lcm_stream.service as s; print(s.__file__)"], **installed
    )
    assert where.startswith(str(tmp_path))
    assert "S3" in subprocess.check_output(
        [tmp_path / "site" / "bin" / "lcm-stream", "demo", "--speed", "0"], **installed
    )
    subprocess.run(
        ["ffmpeg", "-v", "error", "-i", ROOT / "clients/cli/conversation.opus", tmp_path / "a.m4a"], check=True
    )
    labelled = subprocess.run([tmp_path / "site/bin/lcm-stream", "diarize", "a.m4a"], capture_output=True, **installed)
    assert ("S3" in labelled.stdout, labelled.stderr) == (True, "")


def test_the_pinned_versions_cover_what_the_package_requires():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [lines for extra, lines in project["optional-dependencies"].items() if extra not in ("distil", "dev")]
    pins = [Requirement(line) for line in (ROOT / "constraints.txt").read_text().splitlines() if line[0] != "#"]
    for required in map(Requirement, itertools.chain(project["dependencies"], *extras)):
        versions = [
            own.version for pin in pins if pin.name == canonicalize_name(required.name) for own in pin.specifier
        ]
        is_pinned = versions and all(version in required.specifier for version in versions)
        assert is_pinned or required.name == project["name"], f"{required} is not pinned; run scripts/pin"


@pytest.mark.parametrize("module", ["lcm_stream.service.store", "another_library"])
def test_a_deprecation_is_an_error_in_our_code_alone_here_and_in_a_child(module):
    code = f"import warnings; warnings.warn_explicit('old', DeprecationWarning, 'file', 1, {module!r})"
    is_ours = module.startswith("lcm_stream")
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == is_ours
    with pytest.raises(DeprecationWarning) if is_ours else warnings.catch_warnings(record=True):
        exec(code)
