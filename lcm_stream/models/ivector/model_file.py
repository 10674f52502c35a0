"""The PLP i-vector model in a model file."""

from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.atomic import write_file
from lcm_stream.models.archive import archive_bytes, read_archive
from lcm_stream.models.features.cepstra import FeatureShape
from lcm_stream.models.ivector.extractor import Extractor
from lcm_stream.models.ivector.model import IvectorModel
from lcm_stream.models.ivector.ubm import Ubm
from lcm_stream.models.speech.cues import CUES
from lcm_stream.models.speech.learned import Perceptron

PLP_VERSION = 1


def write_model(model: IvectorModel, path: Path) -> None:
    write_file(path, model_bytes(model))


def model_bytes(model: IvectorModel) -> bytes:
    arrays = {"weights": model.ubm.weights, "means": model.ubm.means, "variances": model.ubm.variances}
    arrays |= {"total_variability": model.total_variability.astype(np.float16), **vars(model.extractor)}
    arrays["voice_space"] = model.voice_space
    for number, (weights, biases) in enumerate(model.detector.layers):
        arrays |= {f"detector_weights_{number}": weights, f"detector_biases_{number}": biases}
    return archive_bytes({"version": PLP_VERSION, "features": asdict(model.shape), "about": model.about}, arrays)


def read_model(source: Path | IO[bytes]) -> IvectorModel:
    return read_archive(source, {PLP_VERSION: assemble_plp})


def assemble_plp(header: dict[str, Any], arrays: dict[str, Floats]) -> IvectorModel:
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
