"""Three long runs: the daemon killed again and again, its memory, and thousands of peers.

`kills` sends SIGKILL to the demo's daemon under load, at random moments, some while it is still
starting. `memory` runs the demo's testbed at intervals of 0.2 s, and compares the second fifth of
the run with the last: the state on disk, and the resident memory of the daemon, its workers and the
plane. It needs Linux's /proc, and enough intervals for the sizes to settle. Each of these two takes
about ten minutes. `peers` is the benchmark `many-peers`.
"""

import random
import statistics
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import anyio
import anyio.to_thread
import typer

from agents import ArqonError
from benchmarks.load import trials
from hardware_stubs.config import StubError, Traffic
from hardware_stubs.demo.faults import restart_controller, until
from hardware_stubs.demo.monitor import monitoring
from hardware_stubs.demo.processes import Processes
from hardware_stubs.demo.run import dumbbell_in
from hardware_stubs.demo.summary import summarise
from hardware_stubs.demo.testbed import CONTROLLER, Setup, Testbed
from hardware_stubs.plane.client import ask
from hardware_stubs.plane.messages import AskCounts

LONGEST_LIFE_S = 3.5
EARLY_DEATHS = 0.15
"""The share of kills that strike a daemon which is still starting."""
MOST_GROWTH = 0.03
SAMPLE_S = 0.5
MEGABYTE = 10**6


class Part(StrEnum):
    KILLS = "kills"
    MEMORY = "memory"
    PEERS = "peers"


def main(
    kills: Annotated[int, typer.Option(min=1, help="How often to kill the daemon.")] = 100,
    intervals: Annotated[int, typer.Option(min=25, help="Intervals of 0.2 s to run.")] = 3000,
    end_nodes: Annotated[int, typer.Option(min=200, help="Live ones.")] = trials.END_NODES,
    only: Annotated[Part | None, typer.Option(help="Run this part alone.")] = None,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Exits with 1 on a lost demand, a conflict, growth of memory or state, or a peer down."""
    faults = []
    try:
        if only in (None, Part.KILLS):
            traffic = Traffic(users=3, share=0.04, intervals=30, pause_s=0.3)
            with _testbed(Setup(0.5, traffic, seed)) as testbed:
                faults += anyio.run(_kill_often, testbed, kills, random.Random(seed))
        if only in (None, Part.MEMORY):
            traffic = Traffic(share=0.2, intervals=10, pause_s=0.5)
            # Ended demands are kept briefly, so that the ledger is in its steady state early on.
            with _testbed(Setup(0.2, traffic, seed, limits={"keep_ended_s": 10})) as testbed:
                faults += anyio.run(_run_long, testbed, intervals)
        for row in trials.many_peers(end_nodes) if only in (None, Part.PEERS) else ():
            print(f"{row.work}: {row.measured}", flush=True)
            faults += [] if row.met else [f"{row.work}: the target is {row.target}"]
    except (StubError, ArqonError) as error:
        faults.append(str(error))
    print(f"FAILED: {'; '.join(faults)}" if faults else "Passed.")
    raise typer.Exit(bool(faults))


@contextmanager
def _testbed(setup: Setup) -> Iterator[Testbed]:
    with closing(Processes()) as processes:
        testbed = Testbed(processes, dumbbell_in(processes.directory))
        testbed.start(setup)
        yield testbed


async def _kill_often(testbed: Testbed, kills: int, rng: random.Random) -> list[str]:
    async with monitoring(testbed) as watch:
        began = anyio.current_time()
        await until(lambda: any(view.packets for view in watch.demands.values()), 60)
        for kill in range(1, kills + 1):
            await anyio.sleep(rng.uniform(0, LONGEST_LIFE_S))
            if kill < kills and rng.random() < EARLY_DEATHS:
                testbed.processes.kill(CONTROLLER)
                testbed.start_controller()
            else:
                await restart_controller(testbed, watch)
            if kill % 10 == 0:
                print(f"  {kill} kills, {len(watch.demands)} demands", flush=True)
        summary = await summarise(testbed, watch)
        print(f"{kills} kills in {anyio.current_time() - began:.0f} s")
    for name in (
        *("submitted", "accepted", "satisfied", "revised", "cancelled", "missed", "unfinished"),
        *("attempts", "packets", "late_schedules", "lost", "conflicts"),
    ):
        print(f"  {name:<16}{getattr(summary, name):>9,}")
    checks = {
        f"{summary.lost} accepted demands were lost": summary.lost,
        f"{summary.conflicts} conflicts on the plane": summary.conflicts,
        "there was no load": not summary.packets,
    }
    return [fault for fault, found in checks.items() if found]


async def _run_long(testbed: Testbed, intervals: int) -> list[str]:
    samples: dict[str, list[int]] = defaultdict(list)
    async with monitoring(testbed) as watch:
        while watch.status.current_interval < watch.first_interval + intervals:
            for name, size in _resident_bytes(testbed.processes).items():
                samples[name].append(size)
            samples["state on disk"].append(_disk_bytes(testbed.directory / "state"))
            await anyio.sleep(SAMPLE_S)
        tally = await anyio.to_thread.run_sync(ask, testbed.plane, AskCounts())
        print(
            f"{intervals:,} intervals: {len(watch.demands):,} demands, {tally.attempts:,} attempts,"
            f" {watch.late_schedules} late schedules, {tally.conflicts} conflicts"
        )
    faults = [f"{tally.conflicts} conflicts on the plane"] if tally.conflicts else []
    faults += [] if tally.packets else ["there was no load"]
    print("  MB, the median of each fifth of the run; growth from the second to the last")
    for name, sizes in samples.items():
        medians = fifths(sizes)
        growth = medians[-1] / medians[1] - 1
        cells = "".join(f"{median / MEGABYTE:8.1f}" for median in medians)
        print(f"  {name:<14}{cells}{growth:+8.1%}")
        if growth > MOST_GROWTH:
            faults.append(f"the size of the {name} grew by {growth:.1%}")
    return faults


def fifths(sizes: list[int]) -> list[float]:
    count = len(sizes)
    return [statistics.median(sizes[count * n // 5 : count * (n + 1) // 5]) for n in range(5)]


def _resident_bytes(processes: Processes) -> dict[str, int]:
    daemon = processes.pid_of(CONTROLLER)
    return {
        "daemon": _resident(daemon),
        "workers": sum(map(_resident, _descendants(daemon))),
        "plane": _resident(processes.pid_of("plane")),
    }


def _resident(pid: int) -> int:
    for line in _proc(f"{pid}/status").splitlines():
        if line.startswith("VmRSS:"):
            return int(line.split()[1]) * 1024
    return 0


def _descendants(pid: int) -> Iterator[int]:
    for task in Path(f"/proc/{pid}/task").glob("*"):
        for child in map(int, _proc(f"{pid}/task/{task.name}/children").split()):
            yield child
            yield from _descendants(child)


def _proc(name: str) -> str:
    """Empty for a process or thread that has just ended."""
    try:
        return Path("/proc", name).read_text()
    except (FileNotFoundError, ProcessLookupError):
        return ""


def _disk_bytes(directory: Path) -> int:
    return sum(file.stat().st_size for file in directory.iterdir())


if __name__ == "__main__":
    typer.run(main)
