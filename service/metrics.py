"""What the daemon counts, for `lcm-stream status` and for Prometheus."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import accumulate
from typing import Any

from lcm_stream.errors import LcmStreamError, require_extra

_BLOCK_BUCKETS = (0.001, 0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5)
COUNTERS = {
    "audio_seconds": "Audio processed.",
    "dropped_audio_seconds": "Audio that was lost before it reached the daemon.",
    "dropped_replies": "Replies to clients that had gone or were not reading.",
    "engine_cpu_seconds": "CPU time that the engine spent on audio.",
    "refused_requests": "Requests answered with an error.",
    "snapshots": "Pages of missed events sent to subscribers.",
    "stream_faults": "Streams ended by a fault.",
    "streams_taken_over": "Streams that this daemon took from another, or from its own earlier start, through NATS.",
    "worker_restarts": "Worker processes that died or hung.",
}


class Metrics:
    def __init__(self) -> None:
        self.counts: dict[str, float] = dict.fromkeys(COUNTERS, 0)
        self.backlogs: dict[str, float] = {}  # Replaced whole at each beat, since another thread reads it.
        self._blocks = [0] * (len(_BLOCK_BUCKETS) + 1)

    def time_blocks(self, blocks: int, seconds: float) -> None:
        if blocks:
            self._blocks[bisect_left(_BLOCK_BUCKETS, seconds / blocks)] += blocks
        self.counts["engine_cpu_seconds"] += seconds

    def collect(self) -> Iterator[Any]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily

        for name, text in COUNTERS.items():
            yield CounterMetricFamily(f"lcm_stream_{name}", text, self.counts[name])
        yield GaugeMetricFamily("lcm_stream_streams", "Running streams.", len(self.backlogs))
        backlog = GaugeMetricFamily("lcm_stream_backlog_seconds", "Audio not yet processed.", labels=["stream"])
        for stream, seconds in self.backlogs.items():
            backlog.add_metric([stream], seconds)
        yield backlog
        buckets = list(zip([*map(str, _BLOCK_BUCKETS), "+Inf"], accumulate(self._blocks), strict=True))
        total = self.counts["engine_cpu_seconds"]
        yield HistogramMetricFamily("lcm_stream_block_seconds", "Engine time a block.", buckets, total)

    def serve(self, host: str, port: int, stack: ExitStack) -> int:
        require_extra("metrics", "prometheus_client")
        from prometheus_client import CollectorRegistry, start_http_server

        registry = CollectorRegistry()
        registry.register(self)
        try:
            server, _ = start_http_server(port, host, registry)
        except OSError as error:
            raise LcmStreamError(f"cannot serve metrics on {host}:{port}: {error.strerror}") from None
        stack.callback(server.shutdown)
        return server.server_port
