"""The readers of untrusted bytes. Each must give a result or an LcmStreamError, and nothing else."""

import io
import warnings
import zipfile
from contextlib import suppress
from functools import cache

import msgpack
import numpy as np

from lcm_stream import Diarizer, Final, LcmStreamError, Settings, Turn
from lcm_stream.audio.samples import PcmFormat
from lcm_stream.base.text import decode_text
from lcm_stream.files.labels.rttm import parse_rttm, parse_uem
from lcm_stream.models.features.cepstra import FeatureShape
from lcm_stream.models.ivector.extractor import Extractor
from lcm_stream.models.ivector.model import IvectorModel
from lcm_stream.models.ivector.model_file import model_bytes, read_model
from lcm_stream.models.ivector.ubm import Ubm
from lcm_stream.models.speech.cues import CUES
from lcm_stream.models.speech.learned import Perceptron
from lcm_stream.wire.encoding import event_from_map, pack_event, unpack_map
from lcm_stream.wire.requests import parse_request

OPEN = {
    "v": 1,
    "type": "open",
    "stream": "a",
    "token": "t",
    "sample_rate": 8000,
    "channels": 1,
    "settings": {"latency": 2},
}


@cache
def tiny_model():
    ubm, ones = Ubm(np.ones(1), np.zeros((1, 2)), np.ones((1, 2))), np.ones((3, 2), np.float32)
    detector = Perceptron(((np.zeros((CUES, 2), np.float32), np.ones(2, np.float32)),))
    return model_bytes(
        IvectorModel(
            FeatureShape(2, 4, 1, 1, False), ubm, ones[:2], Extractor(ubm.densities, ones), ones[:2], detector, {}
        )
    )


def model_header():
    return zipfile.ZipFile(io.BytesIO(tiny_model())).read("header.json")


def read_request(data):
    request = parse_request([data])
    if request["type"] == "open":
        PcmFormat(request["sample_rate"], request.get("channels", 1), request.get("encoding", "s16"))
        Settings.from_map(request.get("settings", {}))


def read_model_file(data):
    Diarizer(model=read_model(io.BytesIO(data))).push(np.ones(8000))


def read_model_header(header):
    """Behind a correct checksum, which random changes to the file would never get past."""
    source = zipfile.ZipFile(io.BytesIO(tiny_model()))
    with zipfile.ZipFile(rebuilt := io.BytesIO(), "w") as archive:
        for name in source.namelist():
            archive.writestr(name, header if name == "header.json" else source.read(name))
    read_model_file(rebuilt.getvalue())


# Each reader, and a valid input to start from.
READERS = {
    "request": (read_request, msgpack.packb(OPEN)),
    "event": (
        lambda data: event_from_map(unpack_map(data)),
        pack_event(Final(stream="a", seq=1, heard=5.0, start=0.0, end=1.0, turns=(Turn(0.0, 1.0, "S1"),))),
    ),
    "rttm": (lambda data: parse_rttm(decode_text(data, ""), ""), b"SPEAKER a 1 0.5 1.5 <NA> <NA> Bo <NA> <NA>\n"),
    "uem": (lambda data: parse_uem(decode_text(data, ""), ""), b"a 1 0.5 1.5\n"),
    "model": (read_model_file, tiny_model()),
    "model header": (read_model_header, model_header()),
}


def survives(name, data):
    with suppress(LcmStreamError), warnings.catch_warnings(action="ignore"):
        READERS[name][0](data)
    return True
