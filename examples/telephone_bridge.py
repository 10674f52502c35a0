"""python telephone_bridge.py ws://127.0.0.1:7463 PORT

Takes a telephone provider's media streams on ws://127.0.0.1:PORT/, and prints who speaks in each call. The messages are
laid out as in Twilio's Media Streams: JSON, with 8 kHz mu-law in base64. Each track of a call becomes a stream.
The server's token, if it has one, is read from the variable TOKEN.
"""

import asyncio
import base64
import os
import sys
import time
from collections import deque

from aiohttp import ClientError, ClientSession, WSMsgType, web

RATE = 8000
QUIET_SECONDS = 1  # A provider may send nothing while a track is silent.
RETRY_SECONDS = 30


class Track:
    """Takes audio without waiting, and sends it in a task of its own, so that its faults touch no other track."""

    def __init__(self, session, stream):
        self.query = {"stream": stream, "sample_rate": RATE, "encoding": "mulaw"}
        self.kept = deque()  # What the server may not have: the frame where each piece ends, and its bytes or request.
        self.unsent = asyncio.Queue()
        self.frames = 0
        self.task = asyncio.create_task(self.run(session))

    def take(self, media):
        # A timestamp well ahead of the audio so far means silence or lost packets. Saying so keeps later times true.
        if (lost := int(media["timestamp"]) * RATE // 1000 - self.frames) > RATE // 10:
            self.add(lost, {"type": "gap", "seconds": lost / RATE})
        samples = base64.b64decode(media["payload"])
        self.add(len(samples), samples)

    async def end(self):
        self.add(1, {"type": "end"})  # It counts as a frame that the server never has, so it is always sent again.
        await self.task

    def add(self, frames, piece):
        if not self.task.done():
            self.frames += frames
            self.kept.append((self.frames, piece))
            self.unsent.put_nowait(piece)

    async def run(self, session):
        self.last_answer = time.monotonic()
        while time.monotonic() - self.last_answer < RETRY_SECONDS:
            try:
                async with session.ws_connect(f"{sys.argv[1]}/v1/listen", params=self.query, heartbeat=10) as link:
                    if await self.converse(link):
                        return
            except (ClientError, OSError) as error:
                print(f"{self.query['stream']}: {error}; trying again", file=sys.stderr)
            await asyncio.sleep(0.5)
        print(f"{self.query['stream']}: the server is gone", file=sys.stderr)

    async def converse(self, link):
        """Print the turns, and return whether the server closed the connection. If not, it has dropped."""
        sending = None
        try:
            while (message := await link.receive()).type == WSMsgType.TEXT:
                event, self.last_answer = message.json(), time.monotonic()
                if event["type"] == "opened":
                    self.query["run"] = event["run"]
                    self.forget(event["frames"])
                    sending = asyncio.create_task(self.send(link))
                elif event["type"] == "error":
                    print(f"{self.query['stream']}: {event['message']}", file=sys.stderr)
                for turn in event["turns"] if event["type"] == "final" else ():
                    print(f"{event['stream']} {turn['start']:.2f} {turn['end']:.2f} {turn['speaker']}", flush=True)
                if "seq" in event:
                    self.query["after"] = event["seq"]
                    self.forget(int(event["heard"] - 1) * RATE)
            return message.type == WSMsgType.CLOSE
        finally:
            if sending:
                sending.cancel()
                await asyncio.gather(sending, return_exceptions=True)

    def forget(self, frames):
        while self.kept and self.kept[0][0] <= frames:
            self.kept.popleft()

    async def send(self, link):
        self.unsent = asyncio.Queue()
        for _, piece in self.kept:
            self.unsent.put_nowait(piece)
        while True:
            try:
                async with asyncio.timeout(QUIET_SECONDS):
                    piece = await self.unsent.get()
            except TimeoutError:  # This keeps the stream open. The next timestamp says how long the silence was.
                piece = {"type": "gap", "seconds": 0}
            await (link.send_bytes(piece) if isinstance(piece, bytes) else link.send_json(piece))


async def take_call(request):
    call, tracks = web.WebSocketResponse(), {}
    await call.prepare(request)
    headers = {"Authorization": f"Bearer {os.environ['TOKEN']}"} if "TOKEN" in os.environ else {}
    async with ClientSession(headers=headers) as session:
        async for message in call:
            packet = message.json()
            if packet["event"] == "start":
                for name in packet["start"]["tracks"]:
                    tracks[name] = Track(session, f"{packet['start']['callSid']}-{name}")
            elif packet["event"] == "media":
                tracks[packet["media"]["track"]].take(packet["media"])
            elif packet["event"] == "stop":
                break
        await asyncio.gather(*(track.end() for track in tracks.values()))
    return call


application = web.Application()
application.add_routes([web.get("/", take_call)])
web.run_app(application, host="127.0.0.1", port=int(sys.argv[2]), print=lambda _: print("ready", flush=True))
