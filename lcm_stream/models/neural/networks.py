"""Segmentation-3.0 and a speaker embedder, on ONNX Runtime."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.errors import LcmStreamError
from lcm_stream.models.neural import cache, saturation
from lcm_stream.models.neural.filterbank import BANDS

_LEAST_EMBEDDED_FRAMES = 24  # Networks that shorten the time axis eightfold need a few frames left.


class Networks:
    """`embedder` is the user's own WeSpeaker or 3D-Speaker network, in place of CAM++."""

    def __init__(self, embedder: Path | None = None) -> None:
        folder = cache.neural_folder()
        if not cache.is_installed():
            raise LcmStreamError("the neural model is not installed; run: lcm-stream models get neural", "no_model")
        self._segmentation = _session(folder / cache.SEGMENTATION, "run: lcm-stream models get neural --force")
        remedy = "is it whole?" if embedder else "run: lcm-stream models get neural --force"
        saturates = not embedder and saturation.saturates(_session(saturation.PROBE, "install lcm-stream again"))
        self._embedder = _session(embedder or folder / cache.EMBEDDER, remedy, unsigned=saturates)
        self._input = self._embedder.get_inputs()[0].name
        try:
            probes = [self.embed(np.random.default_rng(0).standard_normal((n, BANDS), np.float32)) for n in (30, 50)]
        except Exception:  # ONNX Runtime's errors share no base class.
            probes = []
        if not probes or len(probes[0]) != len(probes[1]) or not np.isfinite(probes).all():
            raise LcmStreamError(f"{embedder} must take (batch, frames, {BANDS}) filterbanks and give one embedding")
        self.dimensions = len(probes[0])
        self.fingerprint = f"onnx-{hashlib.sha256(embedder.read_bytes()).hexdigest()[:16]}" if embedder else "campplus"

    def segment(self, samples: Floats) -> Floats:
        return self._segmentation.run(None, {"samples": samples[None, None]})[0]

    def embed(self, features: Floats) -> Floats:
        features = np.resize(features, (max(len(features), _LEAST_EMBEDDED_FRAMES), BANDS))
        return self._embedder.run(None, {self._input: features[None]})[-1].ravel()


def _session(path: Path, remedy: str, unsigned: bool = False) -> Any:
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.enable_mem_pattern = False  # It would keep a plan for every length of input.
    options.log_severity_level = 4
    try:
        graph = saturation.with_unsigned_weights(path.read_bytes()) if unsigned else str(path)
        return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
    except Exception:
        raise LcmStreamError(f"ONNX Runtime cannot load {path}; {remedy}") from None
