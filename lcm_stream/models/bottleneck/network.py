"""The network in NumPy, run on whole blocks of one stream or of several."""

from collections.abc import Mapping
from functools import cache
from itertools import accumulate, product

import numpy as np

from lcm_stream.base.arrays import Floats, Integers
from lcm_stream.models.bottleneck.architecture import BLOCK_STEPS, LAYERS, Layer

# A stream's memory is one vector, which holds each layer's past input in turn.
_STARTS = [0, *accumulate(layer.past * layer.bands * layer.inputs for layer in LAYERS)]
_PASTS = {layer.name: slice(_STARTS[number], _STARTS[number + 1]) for number, layer in enumerate(LAYERS)}
MEMORY_SIZE = _STARTS[-1]


class Network:
    """Read-only. Each block has matrix products of its own, so its result does not depend on what comes with it."""

    def __init__(self, arrays: Mapping[str, Floats]) -> None:
        self.projection = arrays["projection"]
        self._parameters: dict[str, tuple[Floats, Floats, Floats]] = {}
        for layer in LAYERS:
            # NumPy is three times as fast with a whole block's biases and zeros as when it must repeat them.
            biases = np.tile(arrays[f"{layer.name}_biases"], (BLOCK_STEPS * layer.bands // layer.stride[1], 1))
            self._parameters[layer.name] = arrays[f"{layer.name}_weights"], biases, np.zeros_like(biases)

    def run(self, layers: tuple[Layer, ...], x: Floats, memory: Floats) -> Floats:
        """Return the last layer's output, (stream, step, channel), for the next input, (stream, time, ...).

        `memory` is (stream, MEMORY_SIZE), and is brought up to date.
        """
        for layer in layers:
            weights, biases, zeros = self._parameters[layer.name]
            y = (
                _convolved(layer, x, weights, memory)
                if layer.past
                else x.reshape(-1, len(biases), len(weights)) @ weights
            )
            y += biases
            if not layer.linear:
                np.maximum(y, zeros, out=y)
            if layer.residual:
                y += x.reshape(y.shape)
            x = y
        return x.reshape(len(memory), -1, x.shape[-1])


def _convolved(layer: Layer, x: Floats, weights: Floats, memory: Floats) -> Floats:
    """Return the products of the weights with what the kernel covers, (stream * block, output, channel)."""
    streams, past = len(memory), memory[:, _PASTS[layer.name]]
    x = x.reshape(streams, -1)
    values = np.concatenate([past, x, np.zeros((streams, layer.inputs), np.float32)], axis=1)
    past[:] = values[:, x.shape[1] : -layer.inputs]
    rows, members = values.reshape(streams, -1, layer.inputs), _members(layer.name, x.shape[1])
    if layer.bands == 1:
        return rows.take(members, axis=1).reshape(-1, BLOCK_STEPS, layer.taps) @ weights
    # Patches of spectra are large, and stay in the processor's cache only a block at a time.
    y = np.empty((streams * len(members), BLOCK_STEPS * layer.bands // layer.stride[1], layer.outputs), np.float32)
    for out, (stream, block) in zip(y, product(rows, members), strict=True):
        np.dot(stream.take(block, axis=0).reshape(len(out), -1), weights, out)
    return y


@cache
def _members(name: str, size: int) -> Integers:
    """Return the numbers of each patch's rows, (block, row), in an input of this size; -1 is a band beyond the edge."""
    layer = next(layer for layer in LAYERS if layer.name == name)
    (kernel_times, kernel_bands), (time_stride, band_stride) = layer.kernel, layer.stride
    times = np.arange(0, size // layer.inputs // layer.bands, time_stride)[:, None]
    times = (times + layer.dilation * np.arange(kernel_times))[:, None, :, None]
    bands = (np.arange(0, layer.bands, band_stride)[:, None] + np.arange(kernel_bands) - kernel_bands // 2)[:, None]
    return np.where((bands >= 0) & (bands < layer.bands), times * layer.bands + bands, -1).reshape(
        len(times) // BLOCK_STEPS, -1
    )
