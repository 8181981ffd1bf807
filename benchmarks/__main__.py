"""`python -m benchmarks [PART ...]` prints every figure with its target, row by row.

It exits with 1 if a target is missed. `whole` and `capacity` need workloads in ../shared/workloads,
and are skipped without them.
"""

import argparse
import os
import platform
import sys
from collections.abc import Callable, Iterable

from arqond.jobs import admission, schedule
from benchmarks import (
    calendar,
    capacity,
    latency,
    lateness,
    scale,
    simulation,
    state,
    streams,
    throughput,
    versus_paper,
    waiting,
    whole_schedule,
    yields,
)
from benchmarks.load import trials
from benchmarks.report import HEADER, Row

_TABLE: dict[str, Callable[[], Iterable[Row]]] = {
    "admit": versus_paper.admit,
    "z-star": versus_paper.z_star,
    "whole": lambda: whole_schedule.workload_schedule(capacity.WORKLOADS / "b7-a5-e50"),
    "latency": latency.over_socket,
    "lateness": lateness.of_calls,
    "peer-cost": trials.cost_of_a_peer,
    "many-peers": trials.many_peers,
    "start": state.start,
    "wear": state.wear,
    "steady-wear": state.steady_wear,
    "calendar": calendar.full_calendar,
    "scale": scale.scale,
    "cut-off": scale.cut_off,
    "grid": scale.grid,
    "simulation": simulation.speed,
    "streams": streams.promised,
    "waiting": waiting.decisions,
    "slow-links": yields.slow_links,
    "false-alarms": yields.false_alarms,
    "throughput": throughput.per_day,
}
_PARTS = [*_TABLE, "capacity"]
_NEED_WORKLOADS = ("whole", "capacity")


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks", description="Exits with 1 if a target is missed."
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(_PARTS)}; or all")
    parts = parser.parse_args().parts or _PARTS
    if unknown := [part for part in parts if part not in _PARTS]:
        parser.error(f"no part is called {unknown[0]!r}; choose from {', '.join(_PARTS)}")
    if not capacity.WORKLOADS.is_dir():
        for part in set(parts).intersection(_NEED_WORKLOADS):
            print(f"Skipping {part}: there is no {capacity.WORKLOADS}", file=sys.stderr)
        parts = [part for part in parts if part not in _NEED_WORKLOADS]

    schedule.warm_up()
    admission.warm_up()
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} CPUs\n")
    missed = False
    if rows := [part for part in parts if part in _TABLE]:
        print(HEADER)
        for part in rows:
            for row in _TABLE[part]():
                print(row, flush=True)
                missed |= row.met is False
        print()
    if "capacity" in parts:
        missed |= capacity.main([]) != 0
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
