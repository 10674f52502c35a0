"""A transcript as a Word document."""

import io
import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

from lcm_stream.errors import require_extra

_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_LONGEST_PROPERTY = 255


def docx_file(title: str, date: str, paragraphs: Iterable[tuple[str, str, str]]) -> bytes:
    """Return the document. Each paragraph has a time, which may be empty, a speaker and the words."""
    require_extra("docx", "docx")
    import docx
    from docx.enum.style import WD_STYLE_TYPE
    from docx.shared import RGBColor

    document = docx.Document()
    about = document.core_properties
    about.title, about.author, about.comments = _storable(title)[:_LONGEST_PROPERTY], "", ""
    about.created = about.modified = datetime.now(UTC)
    # Styles, so that all the names or times can be changed at once.
    document.styles.add_style("Speaker", WD_STYLE_TYPE.CHARACTER).font.bold = True
    document.styles.add_style("Time", WD_STYLE_TYPE.CHARACTER).font.color.rgb = RGBColor(0x66, 0x66, 0x66)
    for text, style in ((title, "Title"), (date, "Subtitle")):
        if text:
            document.add_paragraph(_storable(text), style)
    for time, speaker, words in paragraphs:
        paragraph = document.add_paragraph()
        if time:
            paragraph.add_run(time, "Time")
        paragraph.add_run(f"{_storable(speaker)}: ", "Speaker")
        run = paragraph.add_run(_storable(words))
        if _is_right_to_left(words):
            run.font.rtl = True
            _set_right_to_left(paragraph)
    document.save(file := io.BytesIO())
    return file.getvalue()


def _storable(text: str) -> str:
    return _NOT_IN_XML.sub("\ufffd", text)


def _is_right_to_left(text: str) -> bool:
    directions = (direction for direction in map(unicodedata.bidirectional, text) if direction in ("L", "R", "AL"))
    return next(directions, "L") != "L"


def _set_right_to_left(paragraph: Any) -> None:
    from docx.oxml import OxmlElement

    paragraph._p.get_or_add_pPr().append(OxmlElement("w:bidi"))  # python-docx has no property for it.
