"""How much of what the hardware can make is promised, with streams and channels.

Demands are replayed as by `arqond plan`, with intervals of 30 s, a window of one hour, a service
error of 1e-5 and no rate margin, so the figures do not depend on the machine. Four channels can
give over four times as much, because demands of mixed sizes fill four a little better than one.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace

from arqond.files.demands import DemandRow
from arqond.model.demand import Demand
from arqond.model.network import Egi, EndNode, Network
from arqond.model.settings import Settings
from arqond.model.task import Agreement
from arqond.model.time import SECOND_US, to_seconds, to_us
from arqond.planning.replay import replay
from benchmarks.report import Row

_SETTINGS = Settings(30 * SECOND_US, counter_offers=False)
_START_US = 120 * SECOND_US
_WINDOW_US = 3600 * SECOND_US
_PAIRS_OF_USERS = 40


def promised() -> Iterator[Row]:
    for rate_hz, setup_s in (20, 0.5), (10_000, 0.05), (1_000_000, 0.05):
        network, made = _source(rate_hz, setup_s), rate_hz * to_seconds(_WINDOW_US)
        stream, single = (_most(network, _demand(0, stream=each), made) for each in (True, False))
        yield Row(
            f"of a {rate_hz:,} Hz link with {setup_s:g} s of set-up, one demand can be promised",
            f"{stream / made:.1%} as a stream, against {single / made:.1%}",
            "90%",
            stream / made >= 0.9,
        )

    packets = replace(_demand(0, 10_000), pairs=2, window_us=20_000)
    stream_ms, single_ms = (
        _reserved_ms(_source(100, 0), replace(packets, stream=each)) for each in (True, False)
    )
    yield Row(
        "link time reserved for a packet of 2 pairs in 20 ms, at 100 Hz with no set-up",
        f"{stream_ms:.1f} ms as a stream, against {single_ms:.1f} ms",
        "23.5 ms",
        stream_ms <= 23.5,
    )

    for is_stream, kind, instances in (
        (True, "streams", 500_000),
        (False, "single attempts", 10_000),
    ):
        # The sizes differ, so that they do not happen to fill a channel exactly.
        demands = [
            _demand(pair, instances * (2 + pair % 5) // 4, is_stream)
            for pair in range(_PAIRS_OF_USERS)
        ]
        four, one = (
            sum(each.instances for each in _accepted(_source(1000, 0.05, channels), demands))
            for channels in (4, 1)
        )
        yield Row(
            f"packets promised by a source with 4 channels, against 1, as {kind}",
            f"{four / one:.2f} times",
            "3.8 times",
            four / one >= 3.8,
        )


def _source(rate_hz: float, setup_s: float, channels: int = 1) -> Network:
    return Network(
        {"source": Egi("hub", rate_hz, 0.95, to_us(setup_s), channels)},
        end_nodes={f"user-{k}": EndNode(("source",)) for k in range(2 * _PAIRS_OF_USERS)},
    )


def _demand(pair: int, instances: int = 1, stream: bool = False) -> Demand:
    ends, times = (f"user-{2 * pair}", f"user-{2 * pair + 1}"), (_START_US + _WINDOW_US, _START_US)
    return Demand(*ends, 1, SECOND_US, 0.9, 0, instances, *times, stream=stream)


def _accepted(network: Network, demands: Sequence[Demand]) -> list[Agreement]:
    decisions = replay(network, [DemandRow("", 0, each) for each in demands], _SETTINGS).decisions
    return [record.agreement for record in decisions if record.agreement]


def _most(network: Network, demand: Demand, made: float) -> int:
    def is_refused(instances: int) -> bool:
        return not _accepted(network, [replace(demand, instances=instances)])

    return bisect_left(range(1, int(made)), True, key=is_refused)


def _reserved_ms(network: Network, demand: Demand) -> float:
    (agreement,) = _accepted(network, [demand])
    return agreement.task.busy_us * agreement.task.served_intervals / demand.instances / 1000
