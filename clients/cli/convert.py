"""lcm-stream convert"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lcm_stream.clients.cli import options
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.transcripts.transcript import Layout, Transcript

if TYPE_CHECKING:
    from lcm_stream.files.labels.labels import Labels


def command(
    source: Annotated[Path, typer.Argument(help="Labels as RTTM, JSON, CSV or events; a transcript; or a meeting.")],
    out: Annotated[
        Path,
        typer.Argument(help="Ends in .rttm .json .csv .vtt .srt .txt .TextGrid or .png; for words also .md .docx."),
    ],
    timestamps: options.Timestamps = False,
    title: options.Title = None,
    date: options.Date = None,
    tier: options.Tier = "final",
    reference: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw these labels below, in a .png.")] = None,
    encoding: options.Encoding = None,
    force: options.Replace = False,
) -> None:
    """Write labels or a transcript in another format, or draw the labels.

    \b
    Examples:
      lcm-stream convert talk.rttm talk.csv
      lcm-stream convert talk.json talk.docx --title Budget
    """
    from lcm_stream.files.labels.readers import read_labels
    from lcm_stream.files.labels.writers import FORMATS, format_for
    from lcm_stream.files.results.result_file import ResultFile
    from lcm_stream.files.transcripts.writing import WRITERS, writer_for

    labels, transcript = _read(source, tier, encoding)
    names, layout = [turn.name or turn.speaker for turn in labels.turns], Layout(title, date, timestamps)
    if reference and out.suffix.lower() != ".png":
        raise LcmStreamError("--reference is only for a .png")
    if transcript and out.suffix.lower() in WRITERS:
        ResultFile(out, "transcript", force, names).write(writer_for(out)(replace(transcript, layout=layout)))
        return
    if layout != Layout() or out.suffix.lower() in (".md", ".docx"):
        reason = f"{out} holds only labels" if transcript else f"{source} has no words"
        raise LcmStreamError(f"{reason}: .md, .docx, --timestamps, --title and --date are for transcripts")
    if transcript and transcript.cues and not labels.turns:
        raise LcmStreamError(f"{source} has no speakers; `lcm-stream attach` puts them on")
    kind, file = format_for(out), ResultFile(out, "labels", force, [turn.name for turn in labels.turns if turn.name])
    if reference and kind is FORMATS["png"]:
        from lcm_stream.files.labels.picture import draw_timeline

        file.write(draw_timeline(labels, read_labels(reference, encoding=encoding)))
    else:
        file.write(kind.render(labels))


def _read(source: Path, tier: str, encoding: str | None) -> tuple["Labels", Transcript | None]:
    from lcm_stream.clients.meetings.meeting import Meeting, is_meeting
    from lcm_stream.files.transcripts.labelled import labels_of, read_labels_or_transcript

    if is_meeting(source):
        transcript = Meeting(source).transcript()
        return Meeting(source).labels(), transcript if transcript.cues else None
    found = read_labels_or_transcript(source, tier, encoding)
    return (labels_of(found, source.stem), found) if isinstance(found, Transcript) else (found, None)
