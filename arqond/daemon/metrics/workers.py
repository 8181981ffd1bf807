"""How the worker processes fare, for Prometheus."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily
from prometheus_client.registry import Collector

from arqond.daemon.workers.pool import WorkerPool


class WorkerMetrics(Collector):
    def __init__(self, workers: WorkerPool) -> None:
        self._workers = workers

    def collect(self) -> Iterator[CounterMetricFamily]:
        meaning = "Workers that died or overran."
        losses = CounterMetricFamily("arqond_worker_losses", meaning, labels=["role"])
        for role, worker in self._workers.by_role.items():
            losses.add_metric([role], worker.losses)
        yield losses
