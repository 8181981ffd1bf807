"""Whether the daemon keeps up with its peers, for Prometheus."""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from arqond.daemon import clock
from arqond.gateway.gateway import Gateway
from arqond.gateway.load import age_us
from arqond.model.time import to_seconds


class LoadMetrics(Collector):
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway

    def collect(self) -> Iterator[GaugeMetricFamily]:
        load = self._gateway.load
        for name, meaning, value in (
            ("overloaded", "Whether quotes and new demands are being shed.", load.is_overloaded),
            (
                "backlog_seconds",
                "The longest that a message may have waited to be read.",
                to_seconds(age_us(load.read_all_us, clock.now().steady_us)),
            ),
            (
                "open_files_short",
                "Whether the limit on open files keeps peers out, or would.",
                load.connection_fault is not None,
            ),
        ):
            yield GaugeMetricFamily(f"arqond_{name}", meaning, value)
