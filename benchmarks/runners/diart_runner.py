"""Runs diart on one file as on a live stream. It runs in diart's own environment.

python diart_runner.py MODELS_FOLDER AUDIO
"""

import json
import resource
import sys
import time

import numpy as np
import onnxruntime
import soundfile
import torch
from diart import SpeakerDiarization, SpeakerDiarizationConfig
from diart.models import EmbeddingModel, SegmentationModel
from pyannote.core import SlidingWindow, SlidingWindowFeature
from torchaudio.compliance.kaldi import fbank

RATE, WINDOW, STEP = 16_000, 80_000, 8_000


class CamPlus:
    """diart asks for a window's three local speakers; one pass of the trunk serves them all, which favours it."""

    def __init__(self, folder: str) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self._trunk = onnxruntime.InferenceSession(f"{folder}/trunk.onnx", options)
        self._dense = dict(np.load(f"{folder}/dense.npz"))

    def to(self, _: object) -> "CamPlus":
        return self

    def __call__(self, waveforms: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
        features = fbank(waveforms[0], num_mel_bins=80)
        frames = self._trunk.run(None, {"feats": (features - features.mean(0))[None].numpy()})[0][0].T
        shares = torch.nn.functional.interpolate(weights[None], len(frames))[0].numpy() + 1e-8
        shares /= shares.sum(axis=1, keepdims=True)
        mean = shares @ frames
        pooled = np.hstack([mean, np.sqrt(np.maximum(shares @ frames**2 - mean**2, 0))])
        return torch.from_numpy(pooled @ self._dense["matrix"] + self._dense["shift"]).float()


def main(folder: str, audio: str) -> None:
    torch.set_num_threads(1)
    segmentation = SegmentationModel.from_pyannote(f"{folder}/pytorch_model.bin", use_hf_token=False)
    config = SpeakerDiarizationConfig(
        segmentation,
        EmbeddingModel(lambda: CamPlus(folder)),
        latency=1,
        tau_active=0.507,
        rho_update=0.1,
        delta_new=0.9,
    )
    pipeline = SpeakerDiarization(config)
    segmentation.load()
    config.embedding.load()
    print("ready", flush=True)

    began, blocks = time.process_time(), []
    samples = soundfile.read(audio, dtype="float32", always_2d=True)[0]
    for start in range(0, len(samples) - WINDOW + 1, STEP):
        before = time.perf_counter()
        pipeline(
            [SlidingWindowFeature(samples[start : start + WINDOW], SlidingWindow(1 / RATE, 1 / RATE, start / RATE))]
        )
        blocks.append(time.perf_counter() - before)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        json.dumps({"cpu": (time.process_time() - began) / (len(samples) / RATE), "blocks": blocks, "megabytes": peak})
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
