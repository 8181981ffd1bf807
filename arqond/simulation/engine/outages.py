"""When components are down: as scripted, and at random."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from numpy.random import Generator

from arqond.model.time import to_us
from arqond.simulation.scenario.catalogue import DAY_S
from arqond.simulation.scenario.tables import Failure

NEVER_US = 2**62


@dataclass(frozen=True, order=True)
class Outage:
    start_us: int
    end_us: int
    component: str


def scripted_outage(failure: Failure) -> Outage:
    start_us = to_us(failure.at_s)
    end_us = start_us + to_us(failure.duration_s) if failure.duration_s else NEVER_US
    return Outage(start_us, end_us, failure.component)


def random_outages(
    component: str, per_day: float, repair_s: float, until_s: float, random: Generator
) -> Iterator[Outage]:
    """Working and repair times are both exponential."""
    now_s = 0.0
    while per_day and (start_s := now_s + random.exponential(DAY_S) / per_day) < until_s:
        now_s = start_s + random.exponential(repair_s)
        yield Outage(to_us(start_s), to_us(now_s) + 1, component)


def merged(outages: Iterable[Outage]) -> list[Outage]:
    """In order of start. Those of one component that touch become one."""
    result: list[Outage] = []
    latest: dict[str, int] = {}
    for outage in sorted(outages):
        index = latest.get(outage.component)
        if index is not None and outage.start_us <= result[index].end_us:
            result[index] = replace(result[index], end_us=max(outage.end_us, result[index].end_us))
        else:
            latest[outage.component] = len(result)
            result.append(outage)
    return result
