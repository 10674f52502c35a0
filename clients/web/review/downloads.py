"""A corrected recording, as a file to save."""

import asyncio
from importlib.util import find_spec

from aiohttp import web

from lcm_stream.clients.web.messages import attachment
from lcm_stream.clients.web.review.recording import Recording
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.labels.writers import FORMATS, format_named
from lcm_stream.files.transcripts.writing import WRITERS

LABEL_FORMATS = [name for name in FORMATS if name != "png" or find_spec("matplotlib")]


async def labels_file(labels: Labels, format_name: str) -> web.Response:
    kind = format_named(format_name)
    content = await asyncio.to_thread(kind.render, labels)
    body = content.encode() if isinstance(content, str) else content
    return web.Response(body=body, headers=attachment(labels.recording, kind.suffix))


async def transcript_file(recording: Recording, format_name: str) -> web.Response:
    if (suffix := f".{format_name}") not in WRITERS:
        raise LcmStreamError(f"a transcript's format must be one of {', '.join(name[1:] for name in WRITERS)}")
    text = await asyncio.to_thread(WRITERS[suffix], recording.transcript())
    unfinished = ".partial" if recording.stage else ""
    return web.Response(body=text.encode(errors="replace"), headers=attachment(recording.name, unfinished + suffix))
