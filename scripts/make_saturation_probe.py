"""Writes the graph with which the neural model tries the processor's 8-bit products."""

import numpy as np

from lcm_stream.models.neural.graph import RUNTIME, Graph
from lcm_stream.models.neural.saturation import PROBE


def main() -> None:
    graph, zero, weights = Graph(), np.uint8(0), np.full((2, 64, 1, 1), 127, np.int8)
    inputs = (graph.op("QuantizeLinear", "x", 1.0, zero), 1.0, zero, weights, 1.0, np.int8(0), 2.0**14, zero)
    sums = graph.op("QLinearConv", *inputs, domain=RUNTIME, channels_last=1)
    graph.op("DequantizeLinear", sums, 1.0, zero, output="y")
    PROBE.write_bytes(graph.serialize({"x": [1, 4, 4, 64]}, {"y": [1, 4, 4, 2]}))


if __name__ == "__main__":
    main()
