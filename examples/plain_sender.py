"""A sender with only pyzmq and msgpack, for a 16-bit WAV file: python plain_sender.py ENDPOINT STREAM AUDIO.wav

It follows docs/protocol.md, and so carries on if a daemon with stored state is restarted.
"""

import secrets
import sys
import wave

import msgpack
import zmq

PASSING = ("out_of_order", "overrun", "stopping", "store_failed", "stream_ended", "unknown_stream")

endpoint, stream, path = sys.argv[1:]
token = secrets.token_hex(16)

with wave.open(path) as audio, zmq.Context() as context, context.socket(zmq.DEALER) as socket:
    socket.linger = 0
    socket.connect(endpoint)
    rate, channels, total = audio.getframerate(), audio.getnchannels(), audio.getnframes()
    if audio.getsampwidth() != 2:
        sys.exit(f"{path} is not 16-bit")

    def send(kind: str, **fields: object) -> None:
        socket.send(msgpack.packb({"v": 1, "type": kind, "stream": stream, "token": token, **fields}))

    window = sent = silences = 0
    send("open", sample_rate=rate, channels=channels)
    while True:
        if not socket.poll(2000):
            if (silences := silences + 1) == 30:
                sys.exit(f"no answer from {endpoint}")
            send("open", sample_rate=rate, channels=channels, resume=window > 0)
            continue
        reply = msgpack.unpackb(socket.recv())
        if reply["type"] == "error" and reply["code"] not in PASSING:
            sys.exit(reply["message"])
        if reply["type"] == "ended":
            sys.exit(0 if reply["offset"] == total else "the stream was ended early")
        if reply["type"] == "opened":  # Go on from where the daemon is.
            window, sent = reply["window"], reply["offset"]
        if window and reply["type"] in ("opened", "ack"):
            silences, sent = 0, max(sent, reply["offset"])
            while sent < total and (frames := min(rate // 10, total - sent)) <= reply["offset"] + window - sent:
                audio.setpos(sent)
                send("audio", offset=sent, samples=audio.readframes(frames))
                sent += frames
            if sent == total:
                send("end", offset=total)
