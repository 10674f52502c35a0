"""The package as it is installed, and the layers of its source."""

import ast
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
INSTALLED_AS = {"lcm_stream": "lcm_stream", "service": "lcm_stream/service", "clients": "lcm_stream/clients"}


def source_files(folder):
    return [path for path in (ROOT / folder).rglob("*") if path.is_file() and "__pycache__" not in path.parts]


def imports_of(path):
    nodes = list(ast.walk(ast.parse(path.read_text())))
    plain = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    return plain | {node.module for node in nodes if isinstance(node, ast.ImportFrom)}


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


@pytest.mark.parametrize(
    ("folder", "banned"),
    [
        (
            "lcm_stream",
            ("lcm_stream.service", "lcm_stream.clients", "zmq", "socket", "sounddevice", "rich", "typer"),
        ),
        ("service", ("lcm_stream.clients",)),
        ("clients", ("lcm_stream.service",)),
    ],
)
def test_layers(folder, banned):
    files = [
        path
        for path in source_files(folder)
        if path.suffix == ".py" and path.parent.name != "cli" and path.stem != "__main__"
    ]
    assert [(path.name, name) for path in files for name in imports_of(path) if name.startswith(banned)] == []
