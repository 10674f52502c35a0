"""Keeps 8-bit convolutions exact on x86 processors that lack VNNI.

There, ONNX Runtime adds each two products of an unsigned and a signed byte in 16 bits, which can saturate. Two unsigned
bytes take a slower way that is exact, and that gives the integers of every other processor.
"""

from pathlib import Path
from typing import Any

import numpy as np

# One convolution of 64 channels, with every weight 127 and an output's step of 2**14. It is a file because loading
# the package onnx to build it would cost every process 16 MB. scripts/make_saturation_probe.py writes it.
PROBE = Path(__file__).with_name("saturation_probe.onnx")
_PROBE_ANSWER = round(64 * 255 * 127 / 2**14)
_LARGEST_SAFE_WEIGHT = 64
_WEIGHTS, _WEIGHTS_ZERO = 3, 5  # Among the inputs of QLinearConv.


def saturates(probe: Any) -> bool:
    """Return whether a session of `PROBE` gets its sum wrong."""
    return bool((probe.run(None, {"x": np.full((1, 4, 4, 64), 255, np.float32)})[0] != _PROBE_ANSWER).any())


def with_unsigned_weights(graph: bytes) -> bytes:
    """Return the same network, with 128 added to the weights that could saturate, and to their zero."""
    import onnx
    from onnx import numpy_helper

    model = onnx.load_from_string(graph)
    constants = {tensor.name: tensor for tensor in model.graph.initializer}
    for node in model.graph.node:
        if node.op_type != "QLinearConv":
            continue
        tensors = [constants[node.input[place]] for place in (_WEIGHTS, _WEIGHTS_ZERO)]
        weights = numpy_helper.to_array(tensors[0]).astype(np.int16)
        is_summed = weights[0].size > 1
        if is_summed and np.abs(weights).max() > _LARGEST_SAFE_WEIGHT:
            for tensor in tensors:
                shifted = np.asarray(numpy_helper.to_array(tensor).astype(np.int16) + 128, np.uint8)
                tensor.CopyFrom(numpy_helper.from_array(shifted, tensor.name))
    return model.SerializeToString()
