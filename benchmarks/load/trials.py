"""What a peer costs the event loop, and whether 5,000 of them stay up.

The network is a grid of local areas with ten end nodes on each EGI. Intervals are 5 s, and the rest
of the configuration is the default. The peers are not the client library, but a light program that
beats once a second, acknowledges every push, and reports the packets to expect of each interval's
attempts. Half of them send only their clock. Each end node is in one small demand, and bonus time
fills the schedules.

The loop's time is the processor time of the daemon's first thread. In `peer-cost`, this tree and
release 0.1.0, which comes from git, take three turns each, and the medians count.
"""

import subprocess
import sys
import tarfile
import time
from collections import Counter
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.load.site import INTERVAL_S, PATIENCE_S, Site, running_site
from benchmarks.report import Row

RELEASE = "59192cf"
END_NODES = 5000
_COMPARED_END_NODES = 1000
"""About the most that the release can carry."""
_TURNS = 3
_PAUSE_S = 0.3
_STEADY_S = 60


def cost_of_a_peer() -> Iterator[Row]:
    with TemporaryDirectory() as tree:
        if not _export(RELEASE, Path(tree)):
            print(f"Skipping peer-cost: git does not have commit {RELEASE}", file=sys.stderr)
            return
        turns = [(_loop_us(Path(tree)), _loop_us(None)) for _ in range(_TURNS)]
    for place, what in enumerate(("with no demands", "with 500 demands, whose ends report")):
        released_us, today_us = (median(turn[side][place] for turn in turns) for side in (0, 1))
        yield Row(
            f"the event loop's time for one of 1,071 peers, {what}",
            f"{today_us:.0f} µs a second against {released_us:.0f} µs in release 0.1.0: "
            f"{today_us / released_us:.2f} times",
            "0.25 times",
            today_us <= released_us / 4,
        )


def many_peers(end_nodes: int = END_NODES) -> Iterator[Row]:
    with running_site(end_nodes) as site:
        site.start_demands()
        work = f"{len(site.swarm.peers):,} peers with {site.demands().total():,} demands"
        busy_us = _busy_us(site, _STEADY_S)
        yield _verdict(site, work, f"the loop takes {busy_us:.0f} µs a second for a peer", True)

        site.kill()
        site.start()
        began_s = time.monotonic()
        for peer in site.swarm.peers.values():
            peer.has_been_welcomed = False
        site.swarm.run(PATIENCE_S, site.all_are_up)
        back = f"all were back after {time.monotonic() - began_s:.0f} s"
        settled_s, changes = time.monotonic(), -1
        while changes != (changes := site.swarm.tally.changes.total()):
            settled_s = time.monotonic()
            site.swarm.run(3 * INTERVAL_S)
        back += f", and the last change came within {settled_s - began_s:.0f} s"
        yield _verdict(site, "the same, through a `kill -9`", back, False)

        for _ in range(_STEADY_S):
            site.pause(_PAUSE_S)
            site.swarm.run(1 - _PAUSE_S)
        site.swarm.run(4 * INTERVAL_S)
        work = f"the same, paused for {_PAUSE_S} s in each of {_STEADY_S} seconds"
        yield _verdict(site, work, "", False)


def _verdict(site: Site, work: str, note: str, is_steady: bool) -> Row:
    """On all that has happened since the last one."""
    tally, are_up = site.swarm.tally, site.swarm.run(4 * INTERVAL_S, site.all_are_up)
    downs, changes, demands = site.logged.pop("component down", 0), tally.changes, site.demands()
    facts = (
        note if are_up else "not all are up",
        f"{downs:,} components went down",
        f"{demands['accepted']:,} demands run",
        ", ".join(f"{count:,} became {what}" for what, count in changes.items()) or "none changed",
        f"{tally.repeats:,} of {tally.pushes:,} schedules were repeats",
    )
    is_met = are_up and not downs and demands["accepted"] == demands.total()
    tally.changes, tally.repeats, tally.pushes = Counter(), 0, 0
    if is_steady:
        target, is_met = "all up; no demand disturbed", is_met and not changes
    else:
        target = "all return in time; no demand cancelled"
    return Row(work, "; ".join(filter(None, facts)), target, is_met)


def _loop_us(tree: Path | None) -> tuple[float, float]:
    with running_site(_COMPARED_END_NODES, tree) as site:
        site.swarm.run(INTERVAL_S)
        idle_us = _busy_us(site, 3 * INTERVAL_S)
        site.start_demands()
        return idle_us, _busy_us(site, 3 * INTERVAL_S)


def _busy_us(site: Site, seconds: int) -> float:
    before_s = site.loop_seconds()
    site.swarm.run(seconds)
    return (site.loop_seconds() - before_s) / seconds / len(site.swarm.peers) * 1e6


def _export(commit: str, tree: Path) -> bool:
    try:
        git = subprocess.run(["git", "archive", commit], capture_output=True, check=True)
    except (FileNotFoundError, subprocess.CalledProcessError):
        return False
    with tarfile.open(fileobj=BytesIO(git.stdout)) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tree)
    return True
