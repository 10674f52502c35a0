"""A model as one file: a zip of NumPy arrays, and a header in JSON. It holds no pickle."""

import io
import json
import math
import zipfile
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.atomic import write_file
from lcm_stream.errors import LcmStreamError
from lcm_stream.models.features.cepstra import FeatureShape
from lcm_stream.models.ivector.extractor import Extractor
from lcm_stream.models.ivector.model import IvectorModel
from lcm_stream.models.ivector.ubm import Ubm
from lcm_stream.models.speech.cues import CUES
from lcm_stream.models.speech.learned import Perceptron

MODEL_VERSION = 1
MAX_MODEL_BYTES = 1 << 30
_HEADER = "header.json"
_FORMAT = "lcm-stream model"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, TypeError, LookupError)


def write_model(model: IvectorModel, path: Path) -> None:
    write_file(path, model_bytes(model))


def model_bytes(model: IvectorModel) -> bytes:
    arrays = {"weights": model.ubm.weights, "means": model.ubm.means, "variances": model.ubm.variances}
    arrays |= {"total_variability": model.total_variability.astype(np.float16), **vars(model.extractor)}
    arrays["voice_space"] = model.voice_space
    for number, (weights, biases) in enumerate(model.detector.layers):
        arrays |= {f"detector_weights_{number}": weights, f"detector_biases_{number}": biases}
    shapes = {name: array.shape for name, array in arrays.items()}
    header = {"format": _FORMAT, "version": MODEL_VERSION, "features": asdict(model.shape), "about": model.about}
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header | {"shapes": shapes}))
        for name, array in arrays.items():
            np.save(content := io.BytesIO(), np.ascontiguousarray(array, "<f2" if array.itemsize == 2 else "<f4"))
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), content.getvalue())
    return file.getvalue()


def read_model(source: Path | IO[bytes]) -> IvectorModel:
    try:
        with zipfile.ZipFile(source) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_MODEL_BYTES:
                raise LcmStreamError(f"{source} unpacks to more than the {MAX_MODEL_BYTES >> 20} MB that a model may")
            if any(
                member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in archive.infolist()
            ):
                raise ValueError
            header = json.loads(archive.read(_HEADER))
            if header["format"] != _FORMAT:
                raise ValueError
            if header["version"] != MODEL_VERSION:
                raise LcmStreamError(f"{source} has format version {header['version']!r:.20}; upgrade lcm-stream")
            shapes = dict(header["shapes"])
            return _assemble(header, {name: _array(archive.read(f"{name}.npy"), shapes[name]) for name in shapes})
    except PermissionError as error:
        raise LcmStreamError(f"cannot read {source}: {error.strerror}") from None
    except (*_DAMAGE, OverflowError):
        raise LcmStreamError(f"{source} is not an lcm-stream model, or is damaged") from None


def _array(content: bytes, shape: list[int]) -> Floats:
    """By the header's shape, since NumPy's own reader would allocate whatever a file claims."""
    start = 10 + int.from_bytes(content[8:10], "little")
    values = np.frombuffer(content, "<f2" if b"'<f2'" in content[:start] else "<f4", offset=start)
    if not values.size or math.prod(map(int, shape)) != values.size or not np.isfinite(values).all():
        raise ValueError
    return values.reshape(shape).astype(np.float32)


def _assemble(header: dict[str, Any], arrays: dict[str, Floats]) -> IvectorModel:
    shape = FeatureShape(**header["features"])
    layers = tuple(
        (arrays[f"detector_weights_{number}"], arrays[f"detector_biases_{number}"])
        for number in range(sum(name.startswith("detector_weights") for name in arrays))
    )
    components, width = len(arrays["weights"]), shape.width
    sizes = [CUES, *(len(biases) for _, biases in layers)]
    expected = [
        all(type(value) is int for value in (shape.stride, shape.bands, shape.order, shape.deltas)),
        shape.stride in (1, 2) and type(shape.energy) is bool,
        0 <= shape.deltas <= shape.order + 1 <= shape.bands <= 128 and shape.order > 0,
        arrays["weights"].shape == (components,) and arrays["weights"].min() > 0,
        arrays["means"].shape == arrays["variances"].shape == (components, width) and arrays["variances"].min() > 1e-9,
        arrays["total_variability"].shape[:-1] == (components * width,),
        arrays["voice_space"].shape[:-1] == arrays["projection"].shape[1:],
        arrays["alignment"].shape == (components, 2 * width + 1),
        arrays["projection"].shape[:-1] == (components * (width + 1),),
        all(w.shape == (sizes[i], sizes[i + 1]) and b.ndim == 1 for i, (w, b) in enumerate(layers)) and sizes[-1] == 2,
    ]
    if not all(expected):
        raise ValueError
    ubm = Ubm(arrays["weights"], arrays["means"], arrays["variances"])
    extractor = Extractor(arrays["alignment"], arrays["projection"])
    return IvectorModel(
        shape,
        ubm,
        arrays["total_variability"],
        extractor,
        arrays["voice_space"],
        Perceptron(layers),
        dict(header["about"]),
    )
