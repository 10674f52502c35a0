"""A subscriber in asyncio that misses no final label: python asyncio_subscriber.py ENDPOINT STREAM"""

import asyncio
import sys
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor

from lcm_stream import End, Event, Final
from lcm_stream.clients import Subscriber


async def events(endpoint: str, stream: str) -> AsyncIterator[Event]:
    # One thread does all the waiting, since a socket must not be used by two at once.
    with Subscriber(endpoint, stream) as subscriber, ThreadPoolExecutor(1) as thread:
        event = None
        while not isinstance(event, End):
            if event := await asyncio.wrap_future(thread.submit(subscriber.receive, 0.2)):
                yield event


async def main(endpoint: str, stream: str) -> None:
    async for event in events(endpoint, stream):
        if isinstance(event, Final):
            for turn in event.turns:
                print(f"{turn.start:.2f} {turn.end:.2f} {turn.speaker}", flush=True)


asyncio.run(main(*sys.argv[1:]))
