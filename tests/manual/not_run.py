"""The commands that a test cannot sensibly run, each with the strongest check that is cheap."""

import os
import re
import tomllib
from importlib import import_module
from inspect import signature

from lcm_stream.clients.cli import web
from tests.manual.pages import ROOT
from tests.manual.parsing import is_whole


def _extras_exist(names):
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    return set(names.split(",")) <= extras.keys()


def _the_tests_install(packages):
    return set(packages.split()) <= set((ROOT / "scripts" / "test").read_text().split())


def _is_a_script(path, arguments):
    named = [word for word in arguments.split() if "/" in word]
    return os.access(ROOT / path, os.R_OK if path.endswith(".py") else os.X_OK) and all(map(_exists, named))


def _exists(path):
    return (ROOT / path).exists()


def _the_demo_installs_into(folder):
    return f"use_environment {folder} " in (ROOT / "scripts" / "demo").read_text()


_CHECKS = {
    # Even one step of it is slow, and tests/training/test_distillation.py takes that time already.
    r"(lcm-stream distil .+)": is_whole,
    r"pip install (?:-c constraints\.txt )?'\.\[([\w,]+)\]'": _extras_exist,
    r"python3 -m venv (\S+)": _the_demo_installs_into,
    r"(?:sudo )?apt install (.+)": _the_tests_install,
    r"((?:scripts|\.ci)/\S+)(.*)": _is_a_script,
    r"\. (\S+)/bin/activate": _the_demo_installs_into,
    r"(?:\.venv-dev/bin/)?python -m (benchmarks\.\w+)": import_module,
    r"python -m tests\.(fuzz) .*": lambda module: _exists(f"tests/{module}.py"),
    r"install (?:-D )?-m 644 (\S+) /etc/\S+": _exists,
    r"systemd-sysusers": lambda: _exists("deploy/sysusers.conf"),
    r"systemctl (?:enable --now|reload) (\S+)": lambda unit: _exists(f"deploy/{unit}.service"),
    r"diart\.client \S+ --host \S+ --port (\d+)": lambda port: (
        signature(web.command).parameters["port"].default == int(port)
    ),
}


def check_without_running(line):
    """Return whether the line is one of these commands, having checked it if so."""
    for pattern, check in _CHECKS.items():
        if match := re.fullmatch(pattern, line):
            assert check(*match.groups()), line
            return True
    return False
