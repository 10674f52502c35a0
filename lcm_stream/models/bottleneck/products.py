"""A layer's matrix products, arranged for speed. A block's result never depends on the blocks that come with it."""

from itertools import product

import numpy as np

from lcm_stream.base.arrays import Floats, Integers
from lcm_stream.base.threads import one_blas_thread
from lcm_stream.models.bottleneck.architecture import BLOCK_STEPS, Layer

_PADDED_STEPS = 12  # OpenBLAS takes so many rows at a time, and each of them is summed in its own way.
_PANEL_COLUMNS = 64  # With AVX-512, it multiplies matrices this narrow without first copying them.
_MOST_JOINED = 32  # Blocks. Each number of them costs a trial.
_TILE_STEPS = 5
_POINTS = (0, 1, -1, 2, -2, 0.5)  # Winograd's, with infinity after them. These keep the rounding errors small.


class DenseProduct:
    """Multiplies a few rows a block by a matrix that may be large."""

    def __init__(self, weights: Floats) -> None:
        width = weights.shape[1] if weights.shape[1] % _PANEL_COLUMNS else _PANEL_COLUMNS
        self._panels = np.ascontiguousarray(weights.reshape(len(weights), -1, width).transpose(1, 0, 2))
        self._joinable: dict[int, bool] = {}

    def __call__(self, rows: Floats) -> Floats:
        """Return (block, step, output) for (block, step, input)."""
        padded = np.zeros((len(rows), _PADDED_STEPS, rows.shape[2]), np.float32)
        padded[:, :BLOCK_STEPS] = rows
        return self._multiply(padded, 1 if self._can_join(padded.shape) else len(rows))[:, :BLOCK_STEPS].copy()

    def _multiply(self, rows: Floats, parts: int) -> Floats:
        panels, inputs, width = self._panels.shape
        results = np.empty((*rows.shape[:2], panels * width), np.float32)
        by_panel = results.reshape(parts, -1, panels, width).transpose(0, 2, 1, 3)
        np.matmul(rows.reshape(parts, 1, -1, inputs), self._panels, out=by_panel)
        return results

    def _can_join(self, shape: tuple[int, ...]) -> bool:
        """Return whether one product for all the blocks, which is faster, gives the same bits as one for each.

        No BLAS promises that. But the order of its sums depends on the shapes alone, so random numbers show it.
        """
        if not 1 < shape[0] <= _MOST_JOINED:
            return False
        if shape[0] not in self._joinable:
            trial = np.random.default_rng(0).random(shape, np.float32) - 0.5
            with one_blas_thread():
                self._joinable[shape[0]] = np.array_equal(self._multiply(trial, 1), self._multiply(trial, len(trial)))
        return self._joinable[shape[0]]


class SpectralConvolution:
    """Convolves spectra by Winograd's method along time, which for three taps needs 7 products in place of 15."""

    def __init__(self, layer: Layer, weights: Floats) -> None:
        self._layer, times = layer, layer.kernel[0]
        self._forward = _for_each_tile(np.linalg.inv(_powers(_TILE_STEPS + times - 1)).T)
        self._back = _for_each_tile(_powers(_TILE_STEPS)).T.copy()
        kernels = _powers(times) @ weights.reshape(times, -1)
        self._kernels = kernels.reshape(len(kernels), -1, layer.outputs).astype(np.float32)
        self._members = patch_members(layer, np.arange(len(self._forward))[:, None]).ravel()

    def __call__(self, values: Floats) -> Floats:
        """Return (stream * block, step * band, output) for each stream's input, with its past in front."""
        layer, (points, taps, outputs) = self._layer, self._kernels.shape
        spectra = values.reshape(len(values), -1, layer.bands * layer.inputs)
        starts = range(0, spectra.shape[1] - layer.past, BLOCK_STEPS)
        results = np.empty((len(spectra) * len(starts), BLOCK_STEPS, layer.bands // layer.stride[1] * outputs), "f4")
        rows = np.zeros((len(self._forward) * layer.bands + 1, layer.inputs), np.float32)
        transformed = rows[:-1].reshape(len(self._forward), -1)
        # The patches are large, and stay in the processor's cache only a block at a time.
        for result, (stream, start) in zip(results, product(spectra, starts), strict=True):
            np.dot(self._forward, stream[start : start + layer.past + BLOCK_STEPS], transformed)
            products = rows.take(self._members, axis=0).reshape(points, -1, taps) @ self._kernels
            np.dot(self._back, products.reshape(len(transformed), -1), result)
        return results.reshape(len(results), -1, outputs)


def patch_members(layer: Layer, times: Integers) -> Integers:
    """Return which rows of an input (time * band, channel) the kernel covers at these `times`, (step, tap).

    The result is (step, band, tap, tap across the bands). A band beyond the edge is -1, where zeros are to be kept.
    """
    width = layer.kernel[1]
    bands = (np.arange(0, layer.bands, layer.stride[1])[:, None] + np.arange(width) - width // 2)[:, None]
    return np.where((bands >= 0) & (bands < layer.bands), times[:, None, :, None] * layer.bands + bands, -1)


def _powers(count: int) -> Floats:
    """Return the matrix that evaluates a polynomial with so many coefficients at each point."""
    return np.vstack([np.vander(_POINTS, count, increasing=True), np.eye(count)[-1]])


def _for_each_tile(matrix: Floats) -> Floats:
    """Repeat a matrix, (point, step), along a block, which gives (point * tile, step)."""
    last = BLOCK_STEPS - _TILE_STEPS
    tiles = [np.pad(matrix, [(0, 0), (start, last - start)]) for start in range(0, BLOCK_STEPS, _TILE_STEPS)]
    return np.stack(tiles, axis=1).reshape(len(matrix) * len(tiles), -1).astype(np.float32)
