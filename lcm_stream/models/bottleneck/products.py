"""A layer's matrix products, arranged for speed. A block's result never depends on the blocks that come with it."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from lcm_stream.base.arrays import Floats, Integers
from lcm_stream.base.memory import aligned
from lcm_stream.base.threads import one_blas_thread
from lcm_stream.models.bottleneck.architecture import BLOCK_STEPS, Layer

_TILE_ROWS = 12  # OpenBLAS takes so many at a time. With AVX2, each of them is summed in its own way.
_PANEL_COLUMNS = 64  # With AVX-512, it multiplies matrices this narrow without first copying them.
_MOST_JOINED = 32  # Blocks. Each number of them costs a trial.
_TILE_STEPS = 5
_POINTS = (0, 1, -1, 2, -2, 0.5)  # Winograd's, with infinity after them. These keep the rounding errors small.


class DenseProduct:
    """Multiplies a few rows a block by a matrix that may be large."""

    def __init__(self, weights: Floats) -> None:
        width = weights.shape[1] if weights.shape[1] % _PANEL_COLUMNS else _PANEL_COLUMNS
        self._panels = aligned(weights.reshape(len(weights), -1, width).transpose(1, 0, 2))
        self._fastest: dict[int, Callable[[Floats], Floats]] = {}

    def __call__(self, rows: Floats) -> Floats:
        """Return (block, step, output) for (block, step, input)."""
        if not 1 < len(rows) <= _MOST_JOINED:
            return self._apart(rows)
        if len(rows) not in self._fastest:
            self._fastest[len(rows)] = self._choose(rows.shape)
        return self._fastest[len(rows)](rows)

    def _choose(self, shape: tuple[int, ...]) -> Callable[[Floats], Floats]:
        """Return the fastest way that gives the same bits as a product for each block.

        No BLAS promises that another does. But the order of its sums depends on the shapes alone, so a trial shows it.
        """
        trial = np.sin(np.arange(math.prod(shape), dtype=np.float32)).reshape(shape)
        with one_blas_thread():
            expected = self._apart(trial)
            ways = (way for way in (self._packed, self._joined) if np.array_equal(way(trial), expected))
            return next(ways, self._apart)

    def _apart(self, rows: Floats) -> Floats:
        return self._multiply(_padded(rows))[:, :BLOCK_STEPS].copy()

    def _joined(self, rows: Floats) -> Floats:
        """One product, in which each row has the same place in a tile as it has alone."""
        results = self._multiply(_padded(rows).reshape(1, -1, rows.shape[2]))
        return results.reshape(len(rows), _TILE_ROWS, -1)[:, :BLOCK_STEPS].copy()

    def _packed(self, rows: Floats) -> Floats:
        """A product for each tile, with no padding between the blocks."""
        results = self._multiply(_padded(rows.reshape(1, -1, rows.shape[2])).reshape(-1, _TILE_ROWS, rows.shape[2]))
        return results.reshape(-1, results.shape[2])[: len(rows) * BLOCK_STEPS].reshape(len(rows), BLOCK_STEPS, -1)

    def _multiply(self, matrices: Floats) -> Floats:
        panels, _, width = self._panels.shape
        results = np.empty((*matrices.shape[:2], panels, width), np.float32)
        np.matmul(matrices[:, None], self._panels, out=results.transpose(0, 2, 1, 3))
        return results.reshape(*matrices.shape[:2], -1)


def _padded(matrices: Floats) -> Floats:
    """Return the matrices with rows of zeros added, to whole tiles."""
    count, rows, columns = matrices.shape
    padded = np.zeros((count, rows + -rows % _TILE_ROWS, columns), np.float32)
    padded[:, :rows] = matrices
    return padded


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
