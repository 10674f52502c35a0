"""A timeline as a picture."""

import io
import itertools
import re
import warnings
from contextlib import suppress

from lcm_stream.errors import LcmStreamError, require_extra, warn
from lcm_stream.events import Turn
from lcm_stream.files.labels.labels import Labels
from lcm_stream.scoring.der import align

MAX_ROWS = 256


def draw_timeline(labels: Labels, reference: Labels | None = None) -> bytes:
    """A PNG with a row a person. With a reference below it, matching people share a colour."""
    require_extra("plot", "matplotlib")
    from matplotlib.figure import Figure

    palette = (f"C{number}" for number in itertools.count())
    rows, true_rows = labels.by_label(), reference.by_label() if reference else {}
    if max(len(rows), len(true_rows)) > MAX_ROWS:
        raise LcmStreamError(f"a picture has room for {MAX_ROWS} speakers, not {max(len(rows), len(true_rows))}")
    fonts = _fonts_for("".join(map(_shown, (labels.recording, *rows, *true_rows))))
    panels = [(labels.recording, rows, dict(zip(rows, palette, strict=False)))]
    if reference is not None:
        mapping = align(_flat(true_rows), _flat(rows)).mapping
        colours = {true: panels[0][2][guess] for guess, true in mapping.items()}
        panels.append(("reference", true_rows, {label: colours.get(label) or next(palette) for label in true_rows}))

    heights = [max(len(people), 1) + 1.5 for _, people, _ in panels]
    figure = Figure(figsize=(12, min(0.6 + 0.3 * sum(heights), 40)), layout="constrained")
    grid = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, (title, people, colours) in zip(grid, panels, strict=True):
        for row, (label, turns) in enumerate(people.items()):
            axes.broken_barh([(t.start, t.end - t.start) for t in turns], (row - 0.4, 0.8), facecolor=colours[label])
        axes.set_yticks(range(len(people)), [_shown(label, 40) for label in people], parse_math=False, family=fonts)
        axes.set_ylim(max(len(people), 1) - 0.4, -0.6)
        axes.set_title(_shown(title), loc="left", parse_math=False, family=fonts)
    grid[-1].set(xlabel="seconds", xlim=(0, max(labels.end, reference.end if reference else 0) or 1))
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # Said once already, in plainer words.
        figure.savefig(picture, format="png", dpi=110)
    return picture.getvalue()


def _shown(text: str, most: int = 120) -> str:
    return re.sub(r"[\s\x00-\x1f\x7f-\x9f\ud800-\udfff]+", " ", text)[:most]


def _fonts_for(text: str) -> list[str]:
    """The usual font's family, and after it those installed fonts that have the letters it lacks."""
    from matplotlib.font_manager import FontProperties, findfont, findSystemFonts, fontManager, get_font

    usual = get_font(findfont(FontProperties()))
    families = [usual.family_name]
    missing = {letter for letter in text if letter.isprintable() and not usual.get_char_index(ord(letter))}
    # Matplotlib lists the fonts once, and never sees one that was installed later.
    for path in sorted(set(findSystemFonts()) - {entry.fname for entry in fontManager.ttflist}) if missing else ():
        with suppress(OSError, RuntimeError):
            fontManager.addfont(path)
    for entry in fontManager.ttflist:
        if missing and (entry.style, entry.weight) == ("normal", 400) and not entry.name.startswith("Last Resort"):
            with suppress(OSError, RuntimeError):  # A font may have gone since Matplotlib listed it.
                font = get_font(entry.fname)
                if found := {letter for letter in missing if font.get_char_index(ord(letter))}:
                    families.append(entry.name)
                    missing -= found
    if missing:
        letters = "".join(sorted(missing, key=text.index))[:20]
        warn(f"no installed font has {letters}, so the picture shows boxes; the Noto fonts cover every script")
    return families


def _flat(rows: dict[str, list[Turn]]) -> list[Turn]:
    return [turn for turns in rows.values() for turn in turns]
