"""lcm-stream demo"""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated

import typer

from lcm_stream.clients.cli.interruption import interruption
from lcm_stream.clients.cli.own_daemon import daemon_on_free_ports

CONVERSATION = Path(__file__).with_name("conversation.opus")


def command(
    audio: Annotated[Path | None, typer.Argument(help="Your own recording, instead of the synthetic one.")] = None,
    speed: Annotated[float, typer.Option(min=0, metavar="X", help="Times real time; 0 is as fast as it goes.")] = 1.0,
) -> None:
    """Start a daemon, stream a short conversation through it, and show the labels arriving."""
    from lcm_stream.clients.cli.send import send_paced
    from lcm_stream.clients.terminal.showing import follow, open_view
    from lcm_stream.clients.zeromq.sender import Sender
    from lcm_stream.clients.zeromq.subscriber import Subscriber
    from lcm_stream.files.audio.reading import open_audio

    if audio is None:
        print("This conversation is synthetic: three of flite's voices. It is not played aloud.", flush=True)
    with (
        interruption() as interrupted,
        open_audio(audio or CONVERSATION, should_stop=interrupted.is_set) as source,
        daemon_on_free_ports() as (ingest, publish),
    ):

        def send() -> None:
            with Sender("demo", source.sample_rate, source.channels, ingest=ingest, timeout=10) as sender:
                send_paced(source, sender, speed, interrupted.is_set)

        with Subscriber(publish, "demo") as subscriber, ThreadPoolExecutor(1) as pool, open_view("Starting") as view:
            sending = pool.submit(send)
            try:
                follow(subscriber, view, lambda: sending.done() and sending.exception() is not None, until_end=True)
            finally:
                interrupted.set()  # If the terminal is gone, the rest need not be sent.
            sending.result()
    print("Next: `lcm-stream replay FILE` for your own recording, or `lcm-stream live` for your microphone.")
