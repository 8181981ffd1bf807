"""A large network, the same at ten times the size, and a grid with very many equal paths.

`scale` has 10 by 10 local areas, or 100 by 10. Its tasks are like those of `admit`, placed by
`packed`: a third each on one EGI, over a junction, and over up to four backbones. The bonus phase
runs to the cap on attempts, which grows tenfold too. Loading is reading the file, the partition and
the first paths. The schedule is timed as in `whole_schedule`. Memory is the peak resident size of a
process that also holds the planner.

`cut-off` spreads cut-offs evenly over the bonus phase of that plan, and times from each until the
verified schedule is returned. Encoding for the components comes after that.

`grid` has a square of local areas, with a backbone between neighbours. It times finding 32 of the
equal paths with a cold cache, sizing the demand for each, and admission.
"""

import math
import multiprocessing
import re
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from arqond.files.network import format_network, read_network
from arqond.jobs import admission, schedule
from arqond.model.booking import Booking
from arqond.model.demand import Demand, Status
from arqond.model.jobs import AdmissionJob, PlanSetup, Proposal, ScheduleJob
from arqond.model.network import Network
from arqond.model.settings import Settings
from arqond.model.time import SECOND_US
from arqond.network.capabilities import route_of
from arqond.network.graph import partition_of
from arqond.network.paths import PathFinder
from arqond.scheduler.packed.planner import PackedPlanner
from benchmarks.inputs import INTERVAL_US, Grid, job_for, random_task
from benchmarks.report import Row, duration, timed
from benchmarks.whole_schedule import whole_schedule

_CUT_OFFS = 40


@dataclass(frozen=True)
class _Figures:
    load_s: float
    schedule_s: float
    attempts: int
    peak_bytes: int

    def __str__(self) -> str:
        return (
            f"loads in {duration(self.load_s)}; {self.attempts:,} attempts scheduled in "
            f"{duration(self.schedule_s)}; {self.peak_bytes / 1e6:,.0f} MB"
        )


def large_grid(times: int) -> Grid:
    """1,000 internal resources and 5,000 end nodes, so many times over."""
    width = 10 * times
    junctions, backbones = 10 * width, 19 * width - 10
    return Grid(width, 10, egis=1000 * times - junctions - backbones, end_nodes=5000 * times)


def large_job(grid: Grid, times: int) -> ScheduleJob:
    random, planner = Random(1), PackedPlanner(INTERVAL_US)
    plan: dict[int, Booking] = {}
    while len(plan) < 10_000 * times:
        planner.admit([random_task(len(plan) + 1, grid.random_path(random), random)])
        plan |= planner.take_changes()
    return job_for(plan.values(), INTERVAL_US, max_attempts=500_000 * times)


def scale() -> Iterator[Row]:
    one = _in_own_process(1)
    yield Row(
        "1,000 internal resources, 5,000 end nodes, 10,000 active tasks",
        str(one),
        "5 s; 2 s; 1 GB",
        one.load_s <= 5 and one.schedule_s <= 2 and one.peak_bytes < 1e9,
    )
    ten = _in_own_process(10)
    yield Row(
        "ten times that size",
        f"{ten} ({ten.load_s / one.load_s:.1f}, {ten.schedule_s / one.schedule_s:.1f} and "
        f"{ten.peak_bytes / one.peak_bytes:.1f} times as much)",
    )


def _in_own_process(times: int) -> _Figures:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, times).result()


def _measure(times: int) -> _Figures:
    schedule.warm_up()
    grid = large_grid(times)
    with TemporaryDirectory() as directory:
        file = Path(directory, "network.toml")
        file.write_text(format_network(grid.network))
        load_s, _ = timed(lambda: file, _load, runs=1)
    job = large_job(grid, times)
    schedule_s, attempts = whole_schedule(job, runs=3 if times == 1 else 1)
    # getrusage would count the parent's peak too.
    peak_kib = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return _Figures(load_s, schedule_s, len(attempts), int(peak_kib) * 1024)


def _load(file: Path) -> None:
    """As far as the first answer about paths."""
    network = read_network(file)
    partition_of(network)
    PathFinder(network).paths(min(network.end_nodes), max(network.end_nodes))


def cut_off() -> Iterator[Row]:
    job = large_job(large_grid(1), 1)
    minimal = schedule.minimal_schedule(job)

    def overshoot_s(allowed_s: float) -> float:
        deadline = time.process_time() + allowed_s
        schedule.bonus_schedule(job, minimal, lambda: time.process_time() >= deadline)
        return time.process_time() - deadline

    whole_s, _ = timed(lambda: job, lambda job: schedule.bonus_schedule(job, minimal, bool), runs=3)
    worst_s = max(overshoot_s(whole_s * step / _CUT_OFFS) for step in range(_CUT_OFFS))
    yield Row(
        "from the cut-off to a verified schedule, 10,000 tasks",
        f"at most {duration(worst_s)}, of {_CUT_OFFS} cut-offs",
        "10 ms",
        worst_s <= 0.010,
    )


def grid() -> Iterator[Row]:
    for side in (10, 32):
        yield _across_grid(side)


def _across_grid(side: int) -> Row:
    areas, random = Grid(side, side, egis=side * side, end_nodes=side * side), Random(1)
    source, destination = (areas.end_node_in(areas.areas[corner], random) for corner in (0, -1))
    demand = Demand(source, destination, 1, SECOND_US, 0.5, SECOND_US, 100, 10 * INTERVAL_US)
    setup = PlanSetup(Settings(INTERVAL_US), partition_of(areas.network))

    def decide(network: Network) -> Status:
        paths = PathFinder(network).paths(source, destination)
        routes = tuple(route_of(network, path) for path in paths)
        proposal = Proposal(1, 0, demand, routes, demand.instances, 1e-5, 0, 9)
        return admission.Admitter().run(AdmissionJob(setup, {}, proposal)).status

    seconds, status = timed(lambda: areas.network, decide, runs=3)
    return Row(
        f"corner to corner of {side} by {side} local areas "
        f"({math.comb(2 * side - 2, side - 1):.1e} equal paths)",
        f"paths found, sized and {status} in {duration(seconds)}",
    )
