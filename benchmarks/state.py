"""What the state on disk costs: a start with many ended demands, and the bytes that are written.

The temporary directory must be on a disk, since the kernel counts no writes to memory.

`start` starts a real daemon with keys, in turn on a state with 100,000 ended demands and on one
with none. The memory is the daemon's peak without its workers.

`wear` has a real daemon with keys and 12 s intervals serve peers that acknowledge. It divides the
kernel's count of written bytes, over four schedules and the stop, by four. `steady-wear` runs the
core and the store for 16 intervals. Both count SQLite's log and the copies from it. A day's figure
is an interval's times the intervals in a day.
"""

import resource
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from uuid import UUID

from arqond.controller import Controller
from arqond.controller.ready import Ready
from arqond.controller.saved import Changes, Progress
from arqond.daemon.store import Store
from arqond.daemon.store.rows import pack_schedule
from arqond.demands.record import Record
from arqond.demands.yields.account import Effort
from arqond.jobs.schedule import make_schedule
from arqond.model.demand import Demand, Status
from arqond.model.jobs import ScheduleJob
from arqond.model.network import Network
from arqond.model.settings import Settings
from arqond.model.time import DAY_US, SECOND_US, Instant, to_seconds
from arqond.network.registry import Registration
from arqond.protocol.requests import GetStatus, ListDemands, Submit, Terms
from arqond.simulation.inline import Inline
from benchmarks.inputs import Grid, dumbbell
from benchmarks.keyed_daemon import OPERATOR, KeyedDaemon
from benchmarks.report import Row, duration

_INTERVAL_US = 5 * SECOND_US
_SCHEDULING = {"interval_s": to_seconds(_INTERVAL_US)}
_ENDED, _STARTS, _MOST_RATIO = 100_000, 5, 1.2
_ATTEMPTS, _SCHEDULES, _MOST_BYTES = 500_000, 4, 4e6
_LONG_INTERVAL_US = 12 * SECOND_US
"""An attempt takes at least 1 ms, so 50 demands need this long for all of theirs."""
_STEPS, _STEADY_INTERVALS = 20, 16


def start() -> Iterator[Row]:
    """The best of alternating starts, each up to the answer to an operator's first status."""
    with TemporaryDirectory() as directory:
        daemons = {
            n: KeyedDaemon(Path(directory, str(n)), dumbbell(), _SCHEDULING) for n in (0, _ENDED)
        }
        served = _served_demand()
        for ended, daemon in daemons.items():
            _store_ended(daemon.state_dir, served, ended)
        runs = [[_start(daemon, n) for n, daemon in daemons.items()] for _ in range(_STARTS)]
    (none_s, none_bytes), (many_s, many_bytes) = (
        map(min, zip(*each, strict=True)) for each in zip(*runs, strict=True)
    )
    yield Row(
        f"a start with {_ENDED:,} ended demands, against none",
        f"{many_s / none_s:.2f} times the time ({duration(many_s)} against {duration(none_s)}); "
        f"{many_bytes / none_bytes:.2f} times the memory "
        f"({many_bytes / 1e6:.0f} MB against {none_bytes / 1e6:.0f})",
        f"{_MOST_RATIO} times each",
        max(many_s / none_s, many_bytes / none_bytes) <= _MOST_RATIO,
    )


def wear() -> Iterator[Row]:
    for work, *load in (
        ("50 tiny demands", 50, 0, 100),
        ("400 demands of unequal lengths, 40 of them streams", 400, 10, 2500),
    ):
        written, attempts = _written_for_a_schedule(*load)
        yield Row(
            f"bytes written for a schedule of {_ATTEMPTS:,} attempts, {work}",
            f"{written / 1e6:.2f} MB for {attempts:,.0f} attempts",
            f"{_MOST_BYTES / 1e6:g} MB",
            0 < written <= _MOST_BYTES and attempts >= 0.99 * _ATTEMPTS,
        )


def steady_wear() -> Iterator[Row]:
    """The core and the store alone, on a virtual clock. Each end reports once an interval."""
    network, random = Grid(10, 10, egis=500, end_nodes=5000).network, Random(1)
    with TemporaryDirectory() as directory, closing(Store(Path(directory))) as store:
        core = _StoredCore(network, store)
        nodes = sorted(network.end_nodes, key=lambda name: network.end_nodes[name].egis)
        for source, destination in zip(nodes[::2], nodes[1::2], strict=True):
            core.submit(source, destination, 50_000 * random.randint(1, 10))
        for _ in range(4):
            core.serve_an_interval(random)
        if (accepted := core.counts()[Status.ACCEPTED]) != len(nodes) // 2:
            raise RuntimeError(f"only {accepted} demands are running")
        before, core.store_s = _written_bytes(resource.RUSAGE_SELF), 0
        for _ in range(_STEADY_INTERVALS):
            core.serve_an_interval(random)
        each = (_written_bytes(resource.RUSAGE_SELF) - before) / _STEADY_INTERVALS
    yield Row(
        "bytes written with 5,000 end nodes and 2,500 live demands, at 5 s intervals",
        f"{each / 1e6:.1f} MB and {duration(core.store_s / _STEADY_INTERVALS)} of processor time "
        f"an interval; {each * DAY_US / _INTERVAL_US / 1e9:.0f} GB a day",
    )


class _StoredCore(Inline):
    def __init__(self, network: Network, store: Store) -> None:
        self._store, self._network, self.store_s = store, network, 0.0
        self.now_us = time.time_ns() // 1000 // _INTERVAL_US * _INTERVAL_US
        settings = Settings(_INTERVAL_US, keep_usage_days=30, yield_test=False)
        super().__init__(Controller(settings, network, self.now_us, archive=store.archive))
        for name in network.components():
            self.controller.register(network.peer_of(name), Registration(0, "boot"), self.now_us)
            self.controller.set_fault(name, None, self.now_us)

    def counts(self) -> Counter[Status]:
        return Counter(each.status for each in self.controller.view.live.values())

    def submit(self, source: str, destination: str, instances: int) -> int:
        expiry_us = self.now_us + DAY_US
        demand = Demand(source, destination, 1, 10_000, 0.5, 10_000, instances, expiry_us)
        return self.controller.submit(demand, self.now_us).id

    def serve_an_interval(self, random: Random) -> None:
        """Reports are spread over the whole of it, and acknowledgements over its first second."""
        controller, components = self.controller, self._network.components()
        self.settle(Instant(self.now_us, self.now_us))
        ends = [(id, end) for id, each in controller.view.live.items() for end in each.demand.ends]
        Random(0).shuffle(ends)
        through_us = self.now_us
        for step in range(_STEPS):
            for interval in controller.view.published if step < 4 else ():
                for component in components[step::4]:
                    controller.acknowledge_schedule(component, interval)
            for id, end in ends[step::_STEPS]:
                if attempts := (record := controller.view.live[id]).accounts[-1].scheduled:
                    packets = record.reported.get(end, 0) + random.randint(30, 60)
                    effort = Effort(attempts, 10_000 * attempts, through_us, packets)
                    controller.report(id, end, packets, self.now_us, effort)
            self.now_us += _INTERVAL_US // _STEPS
            controller.tick(self.now_us)
            self.settle(Instant(self.now_us, self.now_us))

    def store_and_send(self, ready: Ready, now_us: int) -> None:
        if ready.changes:
            began_s = time.process_time()
            self._store.write(ready.changes, ready.must_sync)
            self.store_s += time.process_time() - began_s
        super().store_and_send(ready, now_us)

    def schedule(self, job: ScheduleJob, now_us: int) -> None:
        result = make_schedule(job)
        packed = pack_schedule(result.schedule, job.snapshot)
        self.controller.schedule_made(replace(result, packed=packed), now_us)


def _served_demand() -> Record:
    with TemporaryDirectory() as directory, closing(Store(Path(directory))) as store:
        core = _StoredCore(dumbbell(), store)
        demand_id = core.submit("node-0", "node-1", 100_000)
        for _ in range(6):
            core.serve_an_interval(Random(1))
        return core.controller.terminate(demand_id, None, core.now_us)


def _store_ended(state_dir: Path, served: Record, count: int) -> None:
    """Copies of a demand that has been served, each with its own id, ends and key."""
    random, nodes = Random(1), list(dumbbell().end_nodes)
    current = time.time_ns() // 1000 // _INTERVAL_US
    progress = Progress(_INTERVAL_US, count, current + 2, current)

    def copy(id: int) -> Record:
        source, destination = ends = random.sample(nodes, 2)
        return replace(
            served,
            id=id,
            demand=replace(served.demand, source=source, destination=destination),
            keys=((source, UUID(int=random.getrandbits(128)).hex),),
            acknowledged=dict.fromkeys(ends, served.sequence),
        )

    with closing(Store(state_dir)) as store:
        store.write(Changes(progress), must_sync=True)
        for first in range(1, count, 1000):
            records = {id: copy(id) for id in range(first, first + 1000)}
            store.write(Changes(progress, records), must_sync=True)


def _start(daemon: KeyedDaemon, ended: int) -> tuple[float, float]:
    """Its seconds, and the daemon's peak memory once it has also listed a page of demands."""
    began_s = time.perf_counter()
    with daemon.running():
        status = daemon.call(OPERATOR, GetStatus())
        seconds = time.perf_counter() - began_s
        page = daemon.call(OPERATOR, ListDemands(include_ended=True))
        if sum(status["demands"].values()) != ended or page["more"] != bool(ended):
            raise RuntimeError(f"the daemon has {status['demands']}, and not {ended} demands")
        return seconds, 1024 * daemon.counter("status", "VmHWM")


def _written_for_a_schedule(
    demands: int, streaming_pairs: int, longest_us: int
) -> tuple[float, float]:
    """The mean bytes and attempts. The bytes include the checkpoint at the daemon's stop."""
    grid, random = Grid(10, 1, egis=100, end_nodes=200), Random(1)
    egis = {k: replace(v, rate_hz=1e5, setup_us=20) for k, v in grid.network.egis.items()}
    network = replace(grid.network, egis=egis)
    pairs = [(f"node-{n}", f"node-{n + 100}") for n in range(100)]
    attempts: dict[tuple[int, str], int] = {}
    with TemporaryDirectory() as directory:
        daemon = KeyedDaemon(
            Path(directory), network, {"interval_s": to_seconds(_LONG_INTERVAL_US)}
        )
        before = _written_bytes(resource.RUSAGE_CHILDREN)
        with daemon.running():
            for name in daemon.keys.keys() - {OPERATOR}:
                daemon.register(name)
            for number in range(demands):
                source, destination = pairs[number % len(pairs)]
                terms = Terms(
                    destination=destination,
                    pairs=1,
                    window_us=random.randint(50, longest_us),
                    min_fidelity=0.5,
                    minsep_us=random.randint(0, longest_us),
                    instances=10**8,
                    expiry_us=time.time_ns() // 1000 + 80 * DAY_US,
                    stream=number % len(pairs) < streaming_pairs,
                )
                daemon.call(source, Submit(key=str(number), demand=terms))
            first = time.time_ns() // 1000 // _LONG_INTERVAL_US + 4
            parts = (m for m in daemon.receive() if m["type"] == "schedule")
            # A schedule is stored before it is sent, so these count from one's write to another's.
            next(part for part in parts if part["interval"] >= first - 1)
            before += daemon.counter("io", "write_bytes")
            for part in parts:
                if part["interval"] >= first and part["component"] in egis:
                    attempts[part["interval"], part["component"]] = len(part["attempts"]["bonus"])
                if len(attempts) >= _SCHEDULES * len(egis):
                    break
        written = _written_bytes(resource.RUSAGE_CHILDREN) - before
    return written / _SCHEDULES, sum(attempts.values()) / _SCHEDULES


def _written_bytes(who: int) -> int:
    """The kernel's `write_bytes`, which it keeps for a child that has ended only in this form."""
    return 512 * resource.getrusage(who).ru_oublock
