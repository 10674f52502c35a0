"""The manual's pages, and the code that they show."""

from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return str(page.relative_to(ROOT))


def _tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text())


def sections(page):
    """For each heading, its blocks as (language, text). An indented block is in `sh`."""
    found = [[]]
    for token in _tokens(page):
        if token.type == "heading_open":
            found.append([])
        elif token.type in ("code_block", "fence"):
            found[-1].append((token.info or "sh", token.content))
    return [blocks for blocks in found if blocks]


def spans():
    """All the code that stands within a sentence or a table, on any page."""
    inline = (child for page in PAGES for token in _tokens(page) for child in token.children or [])
    return sorted({child.content for child in inline if child.type == "code_inline"})
