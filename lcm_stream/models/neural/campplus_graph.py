"""CAM++ (Wang et al., 2023) as an ONNX graph in 8-bit integers.

That halves its time, and its embeddings keep a cosine of about 0.99 with the original's.
"""

from typing import Any, NamedTuple

import numpy as np

from lcm_stream.base.arrays import Floats, Integers
from lcm_stream.models.neural.graph import RUNTIME, Graph

DENSE_BLOCKS = ((12, 1), (24, 2), (16, 2))  # Layers and dilation.
_GROWTH = 32  # The channels that a dense layer adds.
_DEVIATIONS = 7.0  # A channel's integers reach so many of these past its mean. Batch normalisation says what they are.
_FEATURE_STEP = 0.1
_BANDS_AT_ONCE = 4
_ONE, _UNSIGNED, _SIGNED = np.float32(1), np.uint8(0), np.uint8(128)
_CHANNELS_LAST: dict[str, Any] = {"domain": RUNTIME, "channels_last": 1}

Scale = tuple[Floats, np.uint8]  # A tensor's steps and its zero.


class _Tensor(NamedTuple):
    """Bytes, (1, time, band, channel). The value is a byte less `zero`, times its channel's step."""

    name: str
    steps: Floats
    zero: np.uint8


def build_campplus(weights: dict[str, Floats]) -> bytes:
    """`feats` (1, T, 80) give `embedding` (1, 192).

    It follows the original for up to 2 s, where that network's two kinds of context are the same mean.
    """
    network = CamPlus(weights)
    network.pool(network.trunk(network.head("feats")))
    return network.serialize({"feats": [1, "T", 80]}, {"embedding": [1, 192]})


class CamPlus(Graph):
    """An unsigned output cannot go below zero, so that is how every ReLU is done."""

    def __init__(self, weights: dict[str, Floats]) -> None:
        super().__init__()
        self._weights = weights

    def head(self, feats: str) -> _Tensor:
        x = self._first_layer(feats)
        for layer in ("head.layer1", "head.layer2"):
            summed = [f"{layer}.0.shortcut.1", f"{layer}.0.bn2", f"{layer}.1.bn2"]
            steps = self._steps(*summed)
            shortcut = self._conv(x, f"{layer}.0.shortcut.0", summed[0], (1, 2), (2 * steps, _SIGNED))
            x = self._residual(x, f"{layer}.0", shortcut, steps, (1, 2))
            x = self._residual(x, f"{layer}.1", x, steps, (1, 1))
        x = self._conv(x, "head.conv2", "head.bn2", (1, 2))
        by_channel = self.op("Transpose", x.name, perm=[0, 1, 3, 2])
        return _Tensor(self.op("Reshape", by_channel, [1, -1, 1, 320]), x.steps.repeat(10), x.zero)

    def trunk(self, x: _Tensor) -> _Tensor:
        for block, (layers, dilation) in enumerate(DENSE_BLOCKS, 1):
            # The transit layer at the block's end has seen every channel that the block has.
            norm = f"xvector.transit{block}.nonlinear.batchnorm"
            spread = _DEVIATIONS * np.sqrt(self._weights[f"{norm}.running_var"])
            steps = (np.abs(self._weights[f"{norm}.running_mean"]) + spread + 1e-6) / 127
            first = steps[: -layers * _GROWTH], _SIGNED
            if block == 1:
                x = self._conv(x, "xvector.tdnn.linear", "xvector.tdnn.nonlinear.batchnorm", (2, 1))
                x = self._scaled(x, np.ones_like(x.steps), np.zeros_like(x.steps), first)
            else:
                x = self._conv(x, f"xvector.transit{block - 1}.linear", output=first)
            for layer in range(1, layers + 1):
                added = steps[len(x.steps) :][:_GROWTH]
                new = self._dense(x, f"xvector.block{block}.tdnnd{layer}", dilation, added)
                x = _Tensor(self.op("Concat", x.name, new, axis=3), np.append(x.steps, added), _SIGNED)
            x = self._activate(x, norm)
        return self._conv(x, "xvector.transit3.linear", "xvector.out_nonlinear.batchnorm")

    def pool(self, x: _Tensor) -> None:
        frames = self.op("Reshape", self.op("DequantizeLinear", x.name, _ONE, x.zero), [1, -1, len(x.steps)])
        mean = self.op("ReduceMean", frames, axes=[1], keepdims=0)
        squares = self.op("ReduceMean", self.op("Mul", frames, frames), axes=[1], keepdims=0)
        spread = self.op("Sqrt", self.op("Relu", self.op("Sub", squares, self.op("Mul", mean, mean))))
        scale, shift = affine(self._weights, "xvector.dense.nonlinear.batchnorm")
        matrix = (self._weights["xvector.dense.linear.weight"][:, :, 0] * np.tile(x.steps, 2)).T * scale
        self.op("Gemm", self.op("Concat", mean, spread, axis=1), matrix, shift, output="embedding")

    def _first_layer(self, feats: str) -> _Tensor:
        """Add the first convolution. A single channel has no fast kernel, so neighbouring bands stand as channels."""
        kernel, bias = self._folded("head.conv1", "head.bn1")
        steps, group = self._steps("head.bn1"), _BANDS_AT_ONCE
        shifted = [np.pad(kernel[:, 0], [(0, 0), (0, 0), (group - 1 + n, 2 * group - 2 - n)]) for n in range(group)]
        kernel = np.reshape(shifted, (-1, 3, 3, group)).transpose(0, 3, 1, 2)
        grouped = self.op("Reshape", self.op("QuantizeLinear", feats, _FEATURE_STEP, _SIGNED), [1, 0, -1, group])
        x = _Tensor(grouped, np.array([_FEATURE_STEP]), _SIGNED)
        x = self._quantised(x, kernel, np.tile(bias, group), (np.tile(steps, group), _UNSIGNED))
        return _Tensor(self.op("Reshape", x.name, [1, 0, -1, len(steps)]), steps, _UNSIGNED)

    def _residual(self, x: _Tensor, name: str, shortcut: _Tensor, steps: Floats, strides: tuple[int, int]) -> _Tensor:
        x = self._conv(x, f"{name}.conv1", f"{name}.bn1", strides)
        x = self._conv(x, f"{name}.conv2", f"{name}.bn2", output=(2 * steps, _SIGNED))
        terms = [part for term in (x, shortcut) for part in (term.name, term.steps[0] / steps[0], term.zero)]
        return _Tensor(self.op("QLinearAdd", *terms, _ONE, _UNSIGNED, domain=RUNTIME), steps, _UNSIGNED)

    def _dense(self, x: _Tensor, name: str, dilation: int, steps: Floats) -> str:
        x = self._activate(x, f"{name}.nonlinear1.batchnorm")
        x = self._conv(x, f"{name}.linear1", f"{name}.nonlinear2.batchnorm")
        pooled = self.op("QLinearGlobalAveragePool", x.name, _ONE, x.zero, _ONE, x.zero, **_CHANNELS_LAST)
        mask = self.op("Flatten", self.op("DequantizeLinear", pooled, _ONE, x.zero))
        for part, scale, activation in (("linear1", 2 * x.steps, "Relu"), ("linear2", 1, "Sigmoid")):
            matrix, bias = (self._weights[f"{name}.cam_layer.{part}.{kind}"] for kind in ("weight", "bias"))
            mask = self.op(activation, self.op("Gemm", mask, (matrix[:, :, 0] * scale).T, bias))
        kernel = self._kernel(f"{name}.cam_layer.linear_local")
        mask = self.op("Reshape", mask, [-1])
        return self._quantised(x, kernel, None, (steps, _SIGNED), mask, dilations=(dilation, 1)).name

    def _activate(self, x: _Tensor, norm: str) -> _Tensor:
        return self._scaled(x, *affine(self._weights, norm), (self._steps(norm), _UNSIGNED))

    def _scaled(self, x: _Tensor, scale: Floats, shift: Floats, output: Scale) -> _Tensor:
        kernel = (scale * x.steps)[:, None, None, None]
        return self._quantised(x._replace(steps=np.ones(1)), kernel, shift, output, group=len(scale))

    def _conv(
        self,
        x: _Tensor,
        name: str,
        norm: str = "",
        strides: tuple[int, int] = (1, 1),
        output: Scale | None = None,
    ) -> _Tensor:
        """Add a convolution. Unless the `output`'s steps and zero are given, a ReLU follows."""
        return self._quantised(x, *self._folded(name, norm), output or (self._steps(norm), _UNSIGNED), strides=strides)

    def _folded(self, name: str, norm: str) -> tuple[Floats, Floats]:
        """Return a convolution's kernel and bias, with the normalisation that follows it, if any, folded in."""
        kernel = self._kernel(name)
        bias = self._weights.get(f"{name}.bias", np.zeros(len(kernel)))
        if norm:
            scale, shift = affine(self._weights, norm)
            kernel, bias = kernel * scale[:, None, None, None], bias * scale + shift
        return kernel, bias

    def _quantised(
        self, x: _Tensor, kernel: Floats, bias: Floats | None, output: Scale, mask: str = "", **options: Any
    ) -> _Tensor:
        """Add a convolution. `mask` names a factor for each output channel."""
        steps, zero = output
        kernel = kernel * x.steps[:, None, None] / steps[:, None, None, None]
        # Without VNNI, the sum of two products saturates at 16 bits. Unsigned inputs seldom come to that,
        # so their weights keep all 8 bits, and saturation.py deals with those processors.
        scales = np.abs(kernel).max(axis=(1, 2, 3)) / (63 if x.zero else 127)
        if bias is not None:  # It must fit in 32 bits, also in a channel that has died.
            scales = np.maximum(scales, np.abs(bias / steps) * 2.0**-24)
        scales += 1e-12
        integers = _rounded(kernel / scales[:, None, None, None])
        inputs = [
            x.name,
            _ONE,
            x.zero,
            integers,
            self.op("Mul", mask, scales) if mask else scales,
            np.int8(0),
            _ONE,
            zero,
        ]
        if bias is not None:
            inputs.append(np.round(bias / steps / scales).astype(np.int32))
        dilation = options.get("dilations", (1, 1))[0]
        pads = [kernel.shape[2] // 2 * dilation, kernel.shape[3] // 2] * 2
        return _Tensor(self.op("QLinearConv", *inputs, pads=pads, **options, **_CHANNELS_LAST), steps, zero)

    def _kernel(self, name: str) -> Floats:
        """Return (output, input, time, band)."""
        kernel = self._weights[f"{name}.weight"]
        return kernel.swapaxes(2, 3) if kernel.ndim == 4 else kernel[..., None]

    def _steps(self, *norms: str) -> Floats:
        """Return steps for what is positive in the sum of these normalisations' outputs."""
        means, deviations = (np.array([self._weights[f"{n}.{part}"] for n in norms]) for part in ("bias", "weight"))
        spread = _DEVIATIONS * np.sqrt(np.square(deviations).sum(axis=0))
        highest = np.maximum(means, 0).sum(axis=0) + np.minimum(means.max(axis=0), 0) + spread
        return np.maximum(highest, spread / 2 + 1e-6) / 255


def affine(weights: dict[str, Floats], norm: str) -> tuple[Floats, Floats]:
    """Return the scale and the shift that a batch normalisation comes to."""
    scale = weights.get(f"{norm}.weight", 1) / np.sqrt(weights[f"{norm}.running_var"] + 1e-5)
    return scale, weights.get(f"{norm}.bias", 0) - weights[f"{norm}.running_mean"] * scale


def _rounded(kernel: Floats) -> Integers:
    """Round so that each output's weights keep their sum. Inputs are mostly positive, so an error there adds up."""
    floors = np.floor(flat := kernel.reshape(len(kernel), -1))
    ranks = np.argsort(np.argsort(floors - flat, axis=1, kind="stable"), axis=1)
    raised = ranks < np.round((flat - floors).sum(axis=1, keepdims=True))
    return np.clip(floors + raised, -127, 127).astype(np.int8).reshape(kernel.shape)
