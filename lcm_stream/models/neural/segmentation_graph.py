"""pyannote segmentation-3.0 (Plaquet and Bredin, 2023) as an ONNX graph."""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.models.neural.graph import RUNTIME, Graph

_HIDDEN = 128
_CHANNEL_BLOCK = 16
_LARGEST_WEIGHT = 63  # With a bit more, products saturate on processors that lack VNNI.
_LEAST_HERTZ = 50  # For a sinc filter's lower edge, and for its width.


def build_segmentation(weights: dict[str, Floats]) -> bytes:
    """`samples` (1, 1, N) give `classes` (frame, 7): the chances of nobody, a, b, c, a+b, a+c and b+c."""
    graph = Graph()
    x = graph.op("Transpose", _sincnet(graph, "samples", weights), perm=[2, 0, 1])
    for layer in range(4):
        x = graph.op("Reshape", _lstm(graph, x, weights, layer), [-1, 1, 2 * _HIDDEN])
    x = graph.op("Reshape", x, [-1, 2 * _HIDDEN])
    for layer in range(2):
        x = graph.op("LeakyRelu", graph.op("Gemm", x, *_pair(weights, f"linear.{layer}"), transB=1))
    graph.op("Softmax", graph.op("Gemm", x, *_pair(weights, "classifier"), transB=1), output="classes")
    return graph.serialize({"samples": [1, 1, "N"]}, {"classes": ["T", 7]})


def _sincnet(graph: Graph, x: str, weights: dict[str, Floats]) -> str:
    """Add the convolutions, which give (1, channel, frame).

    ONNX Runtime has its fastest kernels only for images with whole blocks of channels, so the audio is an image of one
    row, and channels of zeros fill the last block.
    """
    x = graph.op("Unsqueeze", graph.op("InstanceNormalization", x, *_pair(weights, "sincnet.wav_norm1d")), [2])
    x = graph.op("Conv", x, _sinc_filters(weights)[:, None], strides=[1, 10])
    x = graph.op("LeakyRelu", x, alpha=-1.0)  # The absolute value, in a form that is fused with the convolution.
    for layer in range(3):
        if layer:  # Its bias would be normalised away.
            x = graph.op("Conv", x, _in_blocks(weights[f"sincnet.conv1d.{layer}.weight"], axes=2)[:, :, None])
        x = graph.op("MaxPool", x, kernel_shape=[1, 3], strides=[1, 3])
        scale, shift = _pair(weights, f"sincnet.norm1d.{layer}")
        x = graph.op("LeakyRelu", graph.op("InstanceNormalization", x, _in_blocks(scale), _in_blocks(shift)))
    return graph.op("Slice", graph.op("Squeeze", x, [2]), [0], [len(scale)], [1])


def _in_blocks(array: Floats, axes: int = 1) -> Floats:
    """Pad the first axes with zeros, to whole blocks of channels."""
    return np.pad(array, [(0, -size % _CHANNEL_BLOCK * (axis < axes)) for axis, size in enumerate(array.shape)])


def _pair(weights: dict[str, Floats], name: str) -> tuple[Floats, Floats]:
    return weights[f"{name}.weight"], weights[f"{name}.bias"]


def _lstm(graph: Graph, x: str, weights: dict[str, Floats], layer: int) -> str:
    """Add the LSTM to the graph in 8-bit integers, which halves its time."""
    gates = [_gates(weights, f"lstm.{part}_l{layer}") for part in ("weight_ih", "weight_hh", "bias_ih", "bias_hh")]
    matrices, scales = [], []
    for matrix in gates[:2]:
        step = np.abs(matrix).max(axis=2) / _LARGEST_WEIGHT + 1e-12
        matrices.append(np.round(matrix.transpose(0, 2, 1) / step[:, None]).astype(np.int8))
        scales += [step, np.zeros(step.shape, np.int8)]
    inputs = (x, *matrices, np.hstack(gates[2:]), "", "", "", "", *scales)
    return graph.op("DynamicQuantizeLSTM", *inputs, domain=RUNTIME, hidden_size=_HIDDEN, direction="bidirectional")


def _gates(weights: dict[str, Floats], name: str) -> Floats:
    """Both directions, with the gates moved from torch's order (i, f, c, o) to ONNX's (i, o, f, c)."""
    both = np.stack([weights[name], weights[f"{name}_reverse"]])
    return both.reshape(2, 4, -1)[:, [0, 3, 1, 2]].reshape(both.shape)


def _sinc_filters(weights: dict[str, Floats]) -> Floats:
    """Forty band-pass filters, then their forty quadrature partners."""
    low, band, window, angles = (
        weights[f"sincnet.conv1d.0.filterbank.{part}"] for part in ("low_hz_", "band_hz_", "window_", "n_")
    )
    low = _LEAST_HERTZ + np.abs(low)
    high = np.clip(low + _LEAST_HERTZ + np.abs(band), _LEAST_HERTZ, SAMPLE_RATE / 2)
    taper = window / angles / (high - low)
    even = (np.sin(high * angles) - np.sin(low * angles)) * taper
    odd = (np.cos(low * angles) - np.cos(high * angles)) * taper
    rows = [[even, np.ones_like(low), even[:, ::-1]], [odd, np.zeros_like(low), -odd[:, ::-1]]]
    return np.block(rows)[:, None]
