"""How many demands each policy accepts, beside the paper's admission and a fluid reference.

Usage: python -m benchmarks.capacity [FOLDER]

The folder holds NAME.toml and NAME.csv for each workload that its accepted.json lists. Its
folder booked/, if there is one, has other demands for the same networks.

Demands are replayed at a service error of 1e-5 with no rate margin, and each is held to its expiry.
The paper's and the fluid counts come with the workloads. Fluid accepts whenever no component's
summed load passes 100%. It is no upper bound: rejecting one large demand can leave room for several
small ones, and it never pauses a demand. The repack's order and rounds, and the limit on a pause's
pressure, were chosen on the standard workloads.
"""

import argparse
import json
from collections import Counter
from pathlib import Path

from rich.console import Console
from rich.markup import escape
from rich.table import Table

from arqond.files.demands import read_demands
from arqond.files.network import read_network
from arqond.model.settings import PolicyName, Settings
from arqond.model.time import SECOND_US
from arqond.planning.replay import replay

WORKLOADS = Path(__file__).resolve().parents[2] / "shared" / "workloads"
_INTERVAL_US = 1800 * SECOND_US
_COLUMNS = ("submitted", "paper", "direct", "packed", "fluid")
_BOOKED_COLUMNS = ("submitted", "released", "packed", "fluid")
_OVER_FLUID = 1500 / 1452
"""The target and the fluid count on the standard workloads, booked ahead."""
_KINDS = ("6 or more pairs", "over a backbone")
# accepted.json does not break its counts down. These are the paper's for the standard workloads.
_PAPER_BY_KIND = dict(zip(_KINDS, (263, 172), strict=True))

Counts = dict[str, Counter[str]]
"""By row, then by column."""


def measure(folder: Path) -> tuple[Counts, Counts]:
    """The demands accepted in each workload, and those of each kind in all of them."""
    listed = json.loads((folder / "accepted.json").read_text())
    workloads: Counts = {name: Counter(counts) for name, counts in listed.items()}
    kinds: Counts = {kind: Counter() for kind in _KINDS}
    for name, counts in workloads.items():
        network = read_network(folder / f"{name}.toml")
        rows = read_demands(folder / f"{name}.csv")
        for policy in PolicyName:
            settings = Settings(_INTERVAL_US, policy=policy, counter_offers=False)
            for record in replay(network, rows, settings).decisions:
                if agreement := record.agreement:
                    counts[policy] += 1
                    kinds[_KINDS[0]][policy] += agreement.demand.pairs >= 6
                    kinds[_KINDS[1]][policy] += any(
                        component in network.backbones for component in agreement.task.path
                    )
    if folder.resolve() == WORKLOADS:
        for kind, count in _PAPER_BY_KIND.items():
            kinds[kind]["paper"] = count
    return workloads, kinds


def measure_booked(folder: Path) -> Counts:
    listed = json.loads((folder / "booked" / "accepted.json").read_text())
    workloads: Counts = {name: Counter(counts) for name, counts in listed.items()}
    for name, counts in workloads.items():
        network = read_network(folder / f"{name}.toml")
        rows = read_demands(folder / "booked" / f"{name}.csv")
        decisions = replay(network, rows, Settings(_INTERVAL_US, counter_offers=False)).decisions
        counts["packed"] = sum(record.agreement is not None for record in decisions)
    return workloads


def targets(workloads: Counts, kinds: Counts) -> list[tuple[str, float, bool]]:
    """Each target, with the ratio to the paper's count that was reached and whether it is met."""
    total = sum(workloads.values(), Counter[str]())
    packed, direct = total["packed"] / total["paper"], total["direct"] / total["paper"]
    worst = min(counts["packed"] / max(counts["paper"], 1) for counts in workloads.values())
    found = [
        ("packed, all: at least 1.40 (the aim is 1.50)", packed, packed >= 1.4),
        ("packed, worst workload: at least 0.95", worst, worst >= 0.95),
        ("direct, all: from 0.90 to 1.10", direct, 0.9 <= direct <= 1.1),
    ]
    for kind, counts in kinds.items():
        # Where the paper's count is not known, `direct` stands in for it.
        baseline = "paper" if "paper" in counts else "direct"
        ratio = counts["packed"] / max(counts[baseline], 1)
        found.append((f"packed, {kind}: above {baseline}", ratio, ratio > 1))
    return found


def _table(title: str, columns: tuple[str, ...], workloads: Counts, kinds: Counts) -> Table:
    table = Table("workload", title=title)
    for column in columns:
        table.add_column(column, justify="right")
    for section in (workloads, {"all": sum(workloads.values(), Counter[str]()), **kinds}):
        for name, counts in section.items():
            cells = (f"{counts[column]:,}" if column in counts else "" for column in columns)
            table.add_row(escape(name), *cells)
        table.add_section()
    return table


def main(arguments: list[str] | None = None) -> int:
    """Exits with 1 if a target is missed, and with 2 if there are no workloads."""
    parser = argparse.ArgumentParser(description="Count the demands that each policy accepts.")
    parser.add_argument("folder", nargs="?", type=Path, default=WORKLOADS)
    folder = parser.parse_args(arguments).folder
    if not (folder / "accepted.json").is_file():
        parser.error(f"{folder} has no accepted.json; name a folder of workloads")
    workloads, kinds = measure(folder)
    tables = [_table("Demands accepted, at an interval of 1800 s", _COLUMNS, workloads, kinds)]
    results = targets(workloads, kinds)
    if (folder / "booked").is_dir():
        booked = measure_booked(folder)
        tables.append(_table("The same, all booked ahead", _BOOKED_COLUMNS, booked, {}))
        total = sum(booked.values(), Counter[str]())
        ratio = total["packed"] / total["fluid"]
        target = f"packed, booked ahead: at least {_OVER_FLUID:.3f} times fluid"
        results.append((target, ratio, ratio >= _OVER_FLUID))
    verdicts = Table("target", "ratio", "")
    for target, ratio, met in results:
        verdicts.add_row(target, f"{ratio:.2f}", "met" if met else "MISSED")
    Console().print(*tables, verdicts)
    return 0 if all(met for _, _, met in results) else 1


if __name__ == "__main__":
    raise SystemExit(main())
