"""`python -m benchmarks.paper [PART ...]` prints the tables that docs/evaluation.md draws on."""

import argparse
import sys
import time
from pathlib import Path

from arqond.reading.errors import FileError
from arqond.simulation.sweep.executors import dask_cluster, local_processes, usable_cores
from arqond.simulation.sweep.extras import SimulationError
from arqond.simulation.sweep.results import code_digest
from benchmarks.paper import parts
from benchmarks.paper.bench import Bench, Size

_PARTS = {
    part.__name__: part
    for part in (parts.dumbbell, parts.random, parts.promise, parts.failures, parts.controls)
}
# The paper's own sizes. It has no runs with failures, so those take the size of its random ones.
_FULL = {"dumbbell": Size(1000, 1694), "random": Size(100, 1514), "failures": Size(100, 1514)}


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.paper", description="Exits with 1 if a check of the promise fails."
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(_PARTS)}; or all")
    parser.add_argument("--full", action="store_true", help="the paper's size: days on two cores")
    parser.add_argument("--dask", metavar="ADDRESS", help="a Dask scheduler to run on")
    parser.add_argument("--out", type=Path, help="for results and figures; sweeps resume from it")
    options = parser.parse_args(arguments)
    if unknown := [part for part in options.parts if part not in _PARTS]:
        parser.error(f"no part is called {unknown[0]!r}; choose from {', '.join(_PARTS)}")
    size = "full" if options.full else "reduced"
    directory = options.out or Path("results", f"paper-{size}-{code_digest()}")
    place = dask_cluster(options.dask) if options.dask else local_processes(usable_cores())
    began = time.monotonic()
    try:
        directory.mkdir(parents=True, exist_ok=True)
        with place as executor:
            bench = Bench(executor, directory, _FULL if options.full else {})
            failed = [name for name in options.parts or _PARTS if not _PARTS[name](bench)]
    except (FileError, SimulationError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
    except KeyboardInterrupt:
        parser.exit(130, "interrupted; the same command resumes the sweeps\n")
    print(f"{(time.monotonic() - began) / 60:.1f} minutes. Results and figures: {directory}")
    if failed:
        print(f"A check of the promise FAILED in: {', '.join(failed)}")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
