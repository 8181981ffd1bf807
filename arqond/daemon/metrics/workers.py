"""How the worker processes fare, for Prometheus."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily
from prometheus_client.registry import Collector

from arqond.daemon.workers.pool import WorkerPool


class WorkerMetrics(Collector):
    def __init__(self, workers: WorkerPool) -> None:
        self._workers = workers

    def collect(self) -> Iterator[CounterMetricFamily]:
        meaning = "Processes that died, were stopped, hung or overran."
        losses = CounterMetricFamily("arqond_worker_losses", meaning, labels=["role"])
        meaning = "Times that the system refused to start a process."
        failures = CounterMetricFamily("arqond_worker_start_failures", meaning, labels=["role"])
        for worker in self._workers.workers:
            losses.add_metric([worker.role], worker.losses)
            failures.add_metric([worker.role], worker.failed_starts)
        yield from (losses, failures)
