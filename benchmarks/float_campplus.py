"""CAM++ in 32-bit floats, as diart's users would run it. It ends before the pooling, which diart weights by speaker."""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.models.neural.campplus_graph import DENSE_BLOCKS, affine
from lcm_stream.models.neural.graph import Graph


def build_frames(weights: dict[str, Floats]) -> bytes:
    """Return the graph in which `feats` (1, T, 80) give `frames` (1, 512, T / 2)."""
    network = _FloatCamPlus(weights)
    network.op("Identity", network.trunk(network.head("feats")), output="frames")
    return network.serialize({"feats": [1, "T", 80]}, {"frames": [1, 512, "H"]})


def dense_layer(weights: dict[str, Floats]) -> tuple[Floats, Floats]:
    """Return the matrix and the shift that take the frames' means and deviations to the embedding."""
    scale, shift = affine(weights, "xvector.dense.nonlinear.batchnorm")
    return weights["xvector.dense.linear.weight"][:, :, 0].T * scale, shift


class _FloatCamPlus(Graph):
    def __init__(self, weights: dict[str, Floats]) -> None:
        super().__init__()
        self._weights = weights

    def head(self, feats: str) -> str:
        x = self.op("Unsqueeze", self.op("Transpose", feats, perm=[0, 2, 1]), [1])
        x = self.op("Relu", self._conv(x, "head.conv1", "head.bn1"))
        for layer in ("head.layer1", "head.layer2"):
            shortcut = self._conv(x, f"{layer}.0.shortcut.0", f"{layer}.0.shortcut.1", strides=(2, 1))
            x = self._residual(x, f"{layer}.0", shortcut, (2, 1))
            x = self._residual(x, f"{layer}.1", x, (1, 1))
        x = self.op("Relu", self._conv(x, "head.conv2", "head.bn2", strides=(2, 1)))
        return self.op("Reshape", x, [1, 320, 1, -1])

    def trunk(self, x: str) -> str:
        x = self.op("Relu", self._conv(x, "xvector.tdnn.linear", "xvector.tdnn.nonlinear.batchnorm", strides=(1, 2)))
        for block, (layers, dilation) in enumerate(DENSE_BLOCKS, 1):
            for layer in range(1, layers + 1):
                x = self.op("Concat", x, self._dense(x, f"xvector.block{block}.tdnnd{layer}", dilation), axis=1)
            x = self._conv(self._activate(x, f"xvector.transit{block}.nonlinear"), f"xvector.transit{block}.linear")
        return self.op("Reshape", self._activate(x, "xvector.out_nonlinear"), [1, 512, -1])

    def _residual(self, x: str, name: str, shortcut: str, strides: tuple[int, int]) -> str:
        x = self.op("Relu", self._conv(x, f"{name}.conv1", f"{name}.bn1", strides=strides))
        return self.op("Relu", self.op("Add", self._conv(x, f"{name}.conv2", f"{name}.bn2"), shortcut))

    def _dense(self, x: str, name: str, dilation: int) -> str:
        x = self._activate(x, f"{name}.nonlinear1")
        x = self.op("Relu", self._conv(x, f"{name}.linear1", f"{name}.nonlinear2.batchnorm"))
        context = self.op("GlobalAveragePool", x)
        hidden = self.op("Relu", self._conv(self.op("Add", context, context), f"{name}.cam_layer.linear1"))
        mask = self.op("Sigmoid", self._conv(hidden, f"{name}.cam_layer.linear2"))
        return self.op("Mul", self._conv(x, f"{name}.cam_layer.linear_local", dilation=dilation), mask)

    def _activate(self, x: str, name: str) -> str:
        parts = (
            self._weights[f"{name}.batchnorm.{part}"] for part in ("weight", "bias", "running_mean", "running_var")
        )
        return self.op("Relu", self.op("BatchNormalization", x, *parts))

    def _conv(self, x: str, name: str, norm: str = "", strides: tuple[int, int] = (1, 1), dilation: int = 1) -> str:
        """Always two-dimensional, which ONNX Runtime has its fastest kernels for; `norm` is folded in."""
        kernel = self._weights[f"{name}.weight"]
        kernel = kernel if kernel.ndim == 4 else kernel[:, :, None]
        bias = self._weights.get(f"{name}.bias", np.zeros(len(kernel)))
        if norm:
            scale, shift = affine(self._weights, norm)
            kernel, bias = kernel * scale[:, None, None, None], bias * scale + shift
        pads = [kernel.shape[2] // 2, kernel.shape[3] // 2 * dilation] * 2
        return self.op("Conv", x, kernel, bias, strides=strides, dilations=(1, dilation), pads=pads)
