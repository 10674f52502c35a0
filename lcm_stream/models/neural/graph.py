"""A small builder of ONNX graphs."""

from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from lcm_stream.models.neural.cache import PRODUCER

RUNTIME = "com.microsoft"  # The domain of ONNX Runtime's own operators.
Shapes = dict[str, list[int | str]]


class Graph:
    def __init__(self) -> None:
        self._nodes: list[Any] = []
        self._constants: list[Any] = []

    def op(self, kind: str, *inputs: Any, output: str | None = None, **attributes: Any) -> str:
        """Add an operator and return its output's name. An input is a name, or else a constant."""
        names = [value if isinstance(value, str) else self._constant(value) for value in inputs]
        output = output or f"{kind}{len(self._nodes)}"
        self._nodes.append(helper.make_node(kind, names, [output], **attributes))
        return output

    def serialize(self, inputs: Shapes, outputs: Shapes) -> bytes:
        ends = [
            [helper.make_tensor_value_info(name, TensorProto.FLOAT, shape) for name, shape in shapes.items()]
            for shapes in (inputs, outputs)
        ]
        graph = helper.make_graph(self._nodes, "network", ends[0], ends[1], self._constants)
        operator_sets = [helper.make_opsetid("", 17), helper.make_opsetid(RUNTIME, 1)]
        model = helper.make_model(graph, opset_imports=operator_sets, ir_version=8, producer_name=PRODUCER)
        return model.SerializeToString()

    def _constant(self, value: Any) -> str:
        array = np.asarray(value)
        name = f"constant{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(array.astype("f4") if array.dtype.kind == "f" else array, name))
        return name
