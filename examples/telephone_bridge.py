"""python telephone_bridge.py ws://127.0.0.1:7463 PORT

Takes a telephone provider's media streams on ws://127.0.0.1:PORT/, and prints who speaks in each call. The messages are
laid out as in Twilio's Media Streams: JSON, with 8 kHz mu-law in base64. Each track of a call becomes a stream.
The server's token, if it has one, is read from the variable TOKEN.
"""

import asyncio
import base64
import os
import sys

from aiohttp import ClientSession, web

RATE = 8000


class Track:
    def __init__(self, link):
        self.link, self.frames = link, 0
        self.printing = asyncio.create_task(self.print_turns())

    async def print_turns(self):
        async for message in self.link:
            event = message.json()
            if event["type"] == "error":
                print(event["message"], file=sys.stderr)
            elif event["type"] == "final":
                for turn in event["turns"]:
                    print(f"{event['stream']} {turn['start']:.2f} {turn['end']:.2f} {turn['speaker']}", flush=True)

    async def send(self, media):
        # A timestamp well ahead of the audio so far means lost packets. Saying so keeps later times true.
        if (lost := int(media["timestamp"]) * RATE // 1000 - self.frames) > RATE // 10:
            await self.link.send_json({"type": "gap", "seconds": lost / RATE})
            self.frames += lost
        samples = base64.b64decode(media["payload"])
        await self.link.send_bytes(samples)
        self.frames += len(samples)

    async def end(self):
        await self.link.send_json({"type": "end"})
        await self.printing


async def take_call(request):
    call, tracks = web.WebSocketResponse(), {}
    await call.prepare(request)
    headers = {"Authorization": f"Bearer {os.environ['TOKEN']}"} if "TOKEN" in os.environ else {}
    async with ClientSession(headers=headers) as session:
        async for message in call:
            packet = message.json()
            if packet["event"] == "start":
                for name in packet["start"]["tracks"]:
                    query = {"stream": f"{packet['start']['callSid']}-{name}", "sample_rate": RATE, "encoding": "mulaw"}
                    tracks[name] = Track(await session.ws_connect(f"{sys.argv[1]}/v1/listen", params=query))
            elif packet["event"] == "media":
                await tracks[packet["media"]["track"]].send(packet["media"])
            elif packet["event"] == "stop":
                break
        await asyncio.gather(*(track.end() for track in tracks.values()))
    return call


application = web.Application()
application.add_routes([web.get("/", take_call)])
web.run_app(application, host="127.0.0.1", port=int(sys.argv[2]), print=lambda _: print("ready", flush=True))
