"""Benchmarks write their own tables into the docs, so that a figure stands in one place."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from benchmarks.data import ROOT


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(cells: Iterable[object]) -> str:
        return "| " + " | ".join(f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |"

    return "\n".join([line(header), "|" + "---|" * len(header), *map(line, rows)])


def publish(page: str, name: str, text: str) -> None:
    """Replace what is between `<!-- name -->` and `<!-- /name -->` in a page of docs/."""
    print(f"\n{text}", flush=True)
    path = ROOT / "docs" / page
    updated, found = re.subn(
        f"(?s)(<!-- {name} -->\n).*?(<!-- /{name} -->)", lambda m: f"{m[1]}{text}\n{m[2]}", path.read_text()
    )
    if not found:
        raise SystemExit(f"{path} has no place for {name}")
    path.write_text(updated)


def machine() -> str:
    named = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{os.cpu_count()} cores of {named[1] if named else platform.machine()}, Python {platform.python_version()}"
