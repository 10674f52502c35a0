"""The network in NumPy, run a block at a time."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from lcm_stream.base.arrays import Floats, Integers
from lcm_stream.base.state import Stateful
from lcm_stream.models.bottleneck.architecture import LAYERS, Layer


class Network(Stateful):
    """One stream's past inputs to each layer. The weights are shared."""

    STATE = ("_pasts",)

    def __init__(self, arrays: Mapping[str, Floats]) -> None:
        self._parameters = {x.name: (arrays[f"{x.name}_weights"], arrays[f"{x.name}_biases"]) for x in LAYERS}
        self._pasts: dict[str, Floats] = {
            layer.name: np.zeros((layer.past * layer.bands, layer.inputs), np.float32) for layer in LAYERS if layer.past
        }

    def run(self, layers: tuple[Layer, ...], x: Floats) -> Floats:
        """Return the last layer's output for the next input. Both are laid out as (time * band, channel)."""
        for layer in layers:
            x = x.reshape(-1, layer.inputs)
            weights, biases = self._parameters[layer.name]
            y = (self._patches(layer, x) if layer.past else x) @ weights
            y += biases
            if not layer.linear:
                np.maximum(y, 0, out=y)
            if layer.residual:
                y += x
            x = y
        return x

    def _patches(self, layer: Layer, x: Floats) -> Floats:
        """Return what the kernel covers at each output, (time * band, tap)."""
        past = self._pasts[layer.name]
        padding, members = _layout(layer.name, len(x))
        rows = np.concatenate([past, x, padding])
        self._pasts[layer.name] = rows[len(x) : -1]
        return rows.take(members, axis=0).reshape(-1, layer.taps)


@cache
def _layout(name: str, rows: int) -> tuple[Floats, Integers]:
    """Return a row of zeros, and the numbers of each patch's rows, where -1 is a band beyond the edge."""
    layer = next(layer for layer in LAYERS if layer.name == name)
    (kernel_times, kernel_bands), (time_stride, band_stride) = layer.kernel, layer.stride
    times = np.arange(0, rows // layer.bands, time_stride)[:, None] + layer.dilation * np.arange(kernel_times)
    bands = np.arange(0, layer.bands, band_stride)[:, None] + np.arange(kernel_bands) - kernel_bands // 2
    times, bands = times[:, None, :, None], bands[None, :, None, :]
    members = np.where((bands >= 0) & (bands < layer.bands), times * layer.bands + bands, -1)
    return np.zeros((1, layer.inputs), np.float32), members.ravel()
