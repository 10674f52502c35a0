"""Labels or a transcript, as a file to save."""

import asyncio
from dataclasses import replace
from importlib.util import find_spec

from aiohttp import web

from lcm_stream.clients.meetings.meeting import Meeting
from lcm_stream.clients.web.messages import attachment
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.labels.writers import FORMATS, format_named
from lcm_stream.files.transcripts.transcript import Layout
from lcm_stream.files.transcripts.writing import writer_named

LABEL_FORMATS = [name for name in FORMATS if name != "png" or find_spec("matplotlib")]
HAS_DOCX = find_spec("docx") is not None


async def labels_file(labels: Labels, format_name: str) -> web.Response:
    kind = format_named(format_name)
    return _as_file(await asyncio.to_thread(kind.render, labels), labels.recording, kind.suffix)


async def transcript_file(meeting: Meeting, format_name: str, has_times: bool) -> web.Response:
    """A document always has the title and the date; text and Markdown have them only with the times."""
    render, details = writer_named(format_name), meeting.details()
    has_heading = has_times or format_name == "docx"
    layout = Layout(details.title, f"{details.date:%Y-%m-%d %H:%M}", has_times) if has_heading else Layout()
    unfinished = "" if meeting.has_all_words else ".partial"
    content = await asyncio.to_thread(lambda: render(replace(meeting.transcript(), layout=layout)))
    return _as_file(content, details.title, f"{unfinished}.{format_name}")


def _as_file(content: str | bytes, name: str, suffix: str) -> web.Response:
    body = content.encode(errors="replace") if isinstance(content, str) else content
    return web.Response(body=body, headers=attachment(name, suffix))
