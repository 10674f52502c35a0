"""A subscriber with only pyzmq and msgpack: python plain_subscriber.py ENDPOINT STREAM

It sees what is published while it listens; docs/protocol.md says how to fetch the rest.
"""

import sys

import msgpack
import zmq

endpoint, stream = sys.argv[1:]
with zmq.Context() as context, context.socket(zmq.SUB) as socket:
    socket.subscribe(f"{stream}/")  # With the slash, or room1 would also get room10.
    socket.connect(endpoint)
    while (event := msgpack.unpackb(socket.recv_multipart()[1]))["type"] != "end":
        if event["type"] == "final":
            for turn in event["turns"]:
                print(f"{turn['start']:.2f} {turn['end']:.2f} {turn['speaker']}", flush=True)
