"""The network in NumPy, run on whole blocks of one stream or of several."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from itertools import accumulate

import numpy as np

from lcm_stream.base.arrays import Floats, Integers
from lcm_stream.base.memory import aligned, keep_freed_memory
from lcm_stream.models.bottleneck.architecture import BLOCK_STEPS, LAYERS, Layer
from lcm_stream.models.bottleneck.products import DenseProduct, SpectralConvolution, patch_members

# A stream's memory is one vector, which holds each layer's past input in turn.
_STARTS = [0, *accumulate(layer.past * layer.bands * layer.inputs for layer in LAYERS)]
_PASTS = {layer.name: slice(_STARTS[number], _STARTS[number + 1]) for number, layer in enumerate(LAYERS)}
MEMORY_SIZE = _STARTS[-1]
_FEW_WEIGHTS = 1 << 14  # Up to so many, arranging a product costs more than it saves.


class Network:
    """Read-only. A block's result does not depend on what comes with it."""

    def __init__(self, arrays: Mapping[str, Floats]) -> None:
        keep_freed_memory()
        self.projection = aligned(arrays["projection"])
        self._parameters: dict[str, tuple[Callable[[Floats], Floats], Floats, Floats]] = {}
        for layer in LAYERS:
            # NumPy is three times as fast with a whole block's biases and zeros as when it must repeat them.
            biases = np.tile(arrays[f"{layer.name}_biases"], (BLOCK_STEPS * layer.bands // layer.stride[1], 1))
            convolve = _convolution(layer, arrays[f"{layer.name}_weights"])
            self._parameters[layer.name] = convolve, biases, np.zeros_like(biases)

    def run(self, layers: tuple[Layer, ...], x: Floats, memory: Floats) -> Floats:
        """Return the last layer's output, (stream, step, channel), for the next input, (stream, time, ...).

        `memory` is (stream, MEMORY_SIZE), and is brought up to date.
        """
        for layer in layers:
            convolve, biases, zeros = self._parameters[layer.name]
            y = convolve(_after_its_past(x, memory[:, _PASTS[layer.name]]) if layer.past else x)
            y += biases
            if not layer.linear:
                np.maximum(y, zeros, out=y)
            if layer.residual:
                y += x.reshape(y.shape)
            x = y
        return x.reshape(len(memory), -1, x.shape[-1])


def _after_its_past(x: Floats, past: Floats) -> Floats:
    """Return each stream's past and new input as one vector, and keep its end as the next past."""
    values = np.concatenate([past, x.reshape(len(past), -1)], axis=1)
    past[:] = values[:, -past.shape[1] :]
    return values


def _convolution(layer: Layer, weights: Floats) -> Callable[[Floats], Floats]:
    """Return the function from a layer's input to its weighted sums, (stream * block, step * band, output)."""
    if layer.bands > 1 and layer.inputs > 1:
        return SpectralConvolution(layer, weights)
    if layer.bands > 1:
        return partial(_convolve_spectra, layer, weights)
    multiply = DenseProduct(weights) if weights.size > _FEW_WEIGHTS else lambda rows: rows @ weights
    return partial(_convolve_steps, layer, multiply)


def _convolve_spectra(layer: Layer, weights: Floats, values: Floats) -> Floats:
    beyond_the_edge = np.zeros((len(values), layer.inputs), np.float32)
    return _patches(layer, np.concatenate([values, beyond_the_edge], axis=1)) @ weights


def _convolve_steps(layer: Layer, multiply: Callable[[Floats], Floats], values: Floats) -> Floats:
    return multiply(_patches(layer, values) if layer.past else values.reshape(-1, BLOCK_STEPS, layer.taps))


def _patches(layer: Layer, values: Floats) -> Floats:
    """Return what the kernel covers, (stream * block, step * band, tap)."""
    rows = values.reshape(len(values), -1, layer.inputs)
    patches = rows.take(_members(layer.name, rows.shape[1] // layer.bands), axis=1)
    return patches.reshape(-1, BLOCK_STEPS * layer.bands // layer.stride[1], layer.taps)


@cache
def _members(name: str, times: int) -> Integers:
    layer = next(layer for layer in LAYERS if layer.name == name)
    starts = np.arange(0, times - layer.past, layer.stride[0])
    return patch_members(layer, starts[:, None] + layer.dilation * np.arange(layer.kernel[0]))
