"""CAM++ (Wang et al., 2023) as an ONNX graph."""

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.models.neural.graph import Graph

_DENSE_BLOCKS = ((12, 1), (24, 2), (16, 2))  # Layers and dilation.


def build_campplus(weights: dict[str, Floats]) -> bytes:
    """`feats` (1, T, 80) give `embedding` (1, 192).

    It equals the original for up to 2 s, where that network's two kinds of context are the same mean.
    """
    network = CamPlus(weights)
    network.pool(network.trunk(network.head("feats")))
    return network.serialize({"feats": [1, "T", 80]}, {"embedding": [1, 192]})


class CamPlus(Graph):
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
        for block, (layers, dilation) in enumerate(_DENSE_BLOCKS, 1):
            for layer in range(1, layers + 1):
                x = self.op("Concat", x, self._dense(x, f"xvector.block{block}.tdnnd{layer}", dilation), axis=1)
            x = self._conv(self._activate(x, f"xvector.transit{block}.nonlinear"), f"xvector.transit{block}.linear")
        return self.op("Reshape", self._activate(x, "xvector.out_nonlinear"), [1, 512, -1])

    def pool(self, frames: str) -> None:
        mean = self.op("ReduceMean", frames, axes=[2], keepdims=0)
        squares = self.op("ReduceMean", self.op("Mul", frames, frames), axes=[2], keepdims=0)
        spread = self.op("Sqrt", self.op("Relu", self.op("Sub", squares, self.op("Mul", mean, mean))))
        self.op("Gemm", self.op("Concat", mean, spread, axis=1), *self.dense_layer(), output="embedding")

    def dense_layer(self) -> tuple[Floats, Floats]:
        scale, shift = self._affine("xvector.dense.nonlinear.batchnorm")
        return self._weights["xvector.dense.linear.weight"][:, :, 0].T * scale, shift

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
            scale, shift = self._affine(norm)
            kernel, bias = kernel * scale[:, None, None, None], bias * scale + shift
        pads = [kernel.shape[2] // 2, kernel.shape[3] // 2 * dilation] * 2
        return self.op("Conv", x, kernel, bias, strides=strides, dilations=(1, dilation), pads=pads)

    def _affine(self, norm: str) -> tuple[Floats, Floats]:
        scale = self._weights.get(f"{norm}.weight", 1) / np.sqrt(self._weights[f"{norm}.running_var"] + 1e-5)
        return scale, self._weights.get(f"{norm}.bias", 0) - self._weights[f"{norm}.running_mean"] * scale
