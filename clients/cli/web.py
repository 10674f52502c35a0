"""lcm-stream web"""

import os
import sys
import threading
import webbrowser
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lcm_stream.clients.cli import options
from lcm_stream.clients.cli.engine_options import EngineOptions, with_engine_options
from lcm_stream.clients.cli.own_daemon import is_vacant, own_daemon
from lcm_stream.clients.words.choice import WhisperChoice
from lcm_stream.errors import LcmStreamError, require_extra, warn
from lcm_stream.settings import Settings
from lcm_stream.wire.endpoints import DEFAULT_INGEST, DEFAULT_PUBLISH, as_list

if TYPE_CHECKING:
    from lcm_stream.clients.meetings.collection import Meetings
    from lcm_stream.clients.meetings.meeting import Meeting


@with_engine_options()
def command(
    engine: EngineOptions,
    audio: Annotated[
        Path | None, typer.Argument(help="A recording to open in the page, or a meeting's folder.")
    ] = None,
    results: Annotated[list[Path] | None, typer.Argument(help="The labels or transcript that it has already.")] = None,
    whisper: Annotated[
        str | None, typer.Option(metavar="NAME|DIR", help="Show a transcript, by this Whisper model, such as small.")
    ] = None,
    language: options.Language = None,
    meetings: options.MeetingsFolder = None,
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="0 takes a free one.")] = 7463,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Any but loopback needs --token-file.")] = "127.0.0.1",
    token_file: Annotated[Path | None, typer.Option(metavar="FILE", help="A secret that clients must give.")] = None,
    allow_origin: Annotated[
        list[str] | None, typer.Option(metavar="URL", help="A site whose pages may use /v1/; repeat it for several.")
    ] = None,
    publish: options.Publish = None,
    ingest: Annotated[list[str] | None, typer.Option(metavar="ENDPOINT", help="Where live audio is sent.")] = None,
    key: options.Key = None,
    server_key: options.ServerKey = None,
    no_daemon: Annotated[bool, typer.Option("--no-daemon", help="Wait for a daemon, and never start one.")] = False,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Do not start a browser to show AUDIO.")] = False,
    prompt: options.Prompt = None,
    device: options.Device = None,
    threads: options.Threads = None,
) -> None:
    """Serve the page for browsers, and WebSocket and HTTP for programs. Starts a daemon if none is there.

    \b
    Examples:
      lcm-stream web --whisper small
      lcm-stream web talk.m4a talk.rttm
    """
    require_extra("web", "aiohttp")
    from lcm_stream.base.threads import usable_cores
    from lcm_stream.clients.meetings.earlier_corrections import move_out_of_the_cache
    from lcm_stream.clients.web.access import Access
    from lcm_stream.clients.web.jobs import Engine
    from lcm_stream.clients.web.relay import Daemons
    from lcm_stream.clients.web.server import listen_on, serve

    access, keys = Access(host, token_file, allow_origin or []), options.client_keys(key, server_key)
    daemons = Daemons(as_list(publish or DEFAULT_PUBLISH), as_list(ingest or DEFAULT_INGEST), keys)
    if not whisper and (language or prompt or device or threads):
        raise LcmStreamError("--language, --prompt, --device and --threads are for --whisper")
    Settings.from_map(engine.given)
    move_out_of_the_cache()
    threads = threads or max(usable_cores() - 1, 1)  # One core is left to the labels.
    choice = WhisperChoice(whisper, language, prompt, device, threads) if whisper else None
    for_daemon = [f"--{name}={value}" for name, value in (("model", engine.model), ("voices", engine.voices)) if value]
    notes: list[str] = []

    def greet(address: str) -> None:
        print(f"Open {address}", *notes, sep="\n", flush=True)
        if audio and not (no_browser or access.needs_token) and _has_a_screen():
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    with ExitStack() as stack:
        listener = stack.enter_context(listen_on(access.host, port))
        for_live = choice.load(is_live=True) if choice else None
        kept, first = _opened(meetings, audio, results or [], engine)
        endpoints = [*daemons.ingest, *daemons.publish]
        # Keys, or several daemons, mean that somebody runs them on purpose.
        if not (no_daemon or keys) and len(endpoints) == 2 and all(map(is_vacant, endpoints)):
            stack.enter_context(own_daemon(daemons.ingest[0], daemons.publish[0], for_daemon))
            notes.append(f"No daemon was running, so one is started on {endpoints[0]}. It stops with this command.")
        elif for_daemon:
            _check_model(engine.model, engine.voices)
            warn("--model and --voices apply only to files here: live streams get those of their daemon")
        chosen = Engine(engine.given, engine.model, engine.voices, choice)
        serve(listener, access, daemons, chosen, for_live, kept, first, greet)


def _opened(
    folder: Path | None, audio: Path | None, results: list[Path], engine: EngineOptions
) -> tuple["Meetings", "Meeting | None"]:
    """Return the meetings, and the one to show first. Bad input is refused now, so that it shows in the terminal."""
    from lcm_stream.clients.meetings.collection import Meetings
    from lcm_stream.clients.meetings.importing import open_recording
    from lcm_stream.clients.meetings.meeting import MAX_TITLE, Details, is_meeting
    from lcm_stream.files.audio.reading import STANDARD_INPUT, open_audio

    if audio is None:
        return Meetings(folder), None
    if is_meeting(audio) and not results:
        meetings = Meetings(audio.resolve().parent)
        return meetings, meetings[audio.resolve().name]
    if str(audio) == STANDARD_INPUT or (audio.exists() and not audio.is_file()):
        raise LcmStreamError(f"{audio} is not an ordinary file; for a pipe, use `lcm-stream send` beside `web`")
    with open_audio(audio):
        details = Details(audio.stem.strip()[:MAX_TITLE], datetime.fromtimestamp(audio.stat().st_mtime).astimezone())
    return Meetings(folder), open_recording(Meetings(folder), details, audio, results, [engine.given, engine.model])


def _check_model(model: str | None, voices: Path | None) -> None:
    """Refuse a bad model or folder of voices at the start, and not with the first upload."""
    from lcm_stream import Diarizer

    if voices and not voices.is_dir():
        raise LcmStreamError(f"{voices} is not a folder of voices")
    Diarizer(model=model, voices=voices)


def _has_a_screen() -> bool:
    """Return whether a browser can open a window. Without one, a text browser would take the terminal over."""
    has_windows = sys.platform in ("darwin", "win32") or bool(os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY"})
    return has_windows and sys.stdout.isatty()
