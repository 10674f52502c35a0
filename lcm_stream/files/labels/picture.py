"""A timeline as a picture."""

import io
import itertools
import warnings

from lcm_stream.errors import require_extra
from lcm_stream.events import Turn
from lcm_stream.files.labels.labels import Labels
from lcm_stream.scoring.der import align


def draw_timeline(labels: Labels, reference: Labels | None = None) -> bytes:
    """A PNG with a row a person. With a reference below it, matching people share a colour."""
    require_extra("plot", "matplotlib")
    from matplotlib.figure import Figure

    palette = (f"C{number}" for number in itertools.count())
    rows = labels.by_label()
    panels = [(labels.recording, rows, dict(zip(rows, palette, strict=False)))]
    if reference is not None:
        true_rows = reference.by_label()
        mapping = align(_flat(true_rows), _flat(rows)).mapping
        colours = {true: panels[0][2][guess] for guess, true in mapping.items()}
        panels.append(("reference", true_rows, {label: colours.get(label) or next(palette) for label in true_rows}))

    heights = [max(len(people), 1) + 1.5 for _, people, _ in panels]
    figure = Figure(figsize=(12, min(0.6 + 0.3 * sum(heights), 40)), layout="constrained")
    grid = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, (title, people, colours) in zip(grid, panels, strict=True):
        for row, (label, turns) in enumerate(people.items()):
            axes.broken_barh([(t.start, t.end - t.start) for t in turns], (row - 0.4, 0.8), facecolor=colours[label])
        axes.set_yticks(range(len(people)), [label[:40] for label in people], parse_math=False)
        axes.set_ylim(max(len(people), 1) - 0.4, -0.6)
        axes.set_title(title, loc="left", parse_math=False)
    grid[-1].set(xlabel="seconds", xlim=(0, max(labels.end, reference.end if reference else 0) or 1))
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(picture, format="png", dpi=110)
    return picture.getvalue()


def _flat(rows: dict[str, list[Turn]]) -> list[Turn]:
    return [turn for turns in rows.values() for turn in turns]
