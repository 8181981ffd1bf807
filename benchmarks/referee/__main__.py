"""`python -m benchmarks.referee` prints the tables that docs/referee.md draws on.

It exits with 1 if a demand falls short under the waiting model or the control does not, and with 2
if there is no verdict. The number of processes does not change the result. `make referee` installs
SeQUeNCe in .venv/referee, with a Python that `find-python` finds or REFEREE_PYTHON names.
"""

import argparse
import sys
from statistics import fmean

from arqond.model.network import PathModel
from arqond.simulation.sweep.executors import usable_cores
from benchmarks.referee.attempts import RefereeError
from benchmarks.referee.cases import FULL, SMALL, Suite
from benchmarks.referee.process import Play, player
from benchmarks.referee.verdicts import Verdict, judge, measure


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.referee",
        description="Exits with 1 if a demand falls short under the waiting model.",
    )
    parser.add_argument("--small", action="store_true", help="one small demand on three links")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--processes", type=int, default=usable_cores(), metavar="N")
    parser.add_argument("--python", default=sys.executable, help="the one that has SeQUeNCe")
    options = parser.parse_args(arguments)
    if options.processes < 1:
        parser.error("--processes must be at least 1")
    try:
        with player(options.python, options.processes) as play:
            faults = referee(play, SMALL if options.small else FULL, options.seed)
    except RefereeError as error:
        parser.exit(2, f"error: {error}\n")
    except KeyboardInterrupt:
        parser.exit(130, "interrupted\n")
    print("", *faults or ["Under the waiting model, every demand got its packets."], sep="\n")
    return int(bool(faults))


def referee(play: Play, suite: Suite, seed: int) -> list[str]:
    """Prints each row when it is known, and returns what failed."""
    _heading("link", "mean time to a pair", "standard error", "rate stated")
    rates_hz = {}
    for km in sorted({km for case in suite.cases for km in case.line.links_km}):
        found = measure(play, km, suite.samples, seed)
        rates_hz[km] = found.rate_hz
        times = (f"{time_us:,.0f} µs" for time_us in (found.mean_us, found.standard_error_us))
        _row(f"{km:g} km", *times, f"{found.rate_hz:.1f} Hz")

    print()
    _heading("links", "model", "attempts", "promised", "expected", "delivered", "kept")
    faults = []
    for case in suite.cases:
        verdicts = {model: judge(play, case, rates_hz, model, seed) for model in PathModel}
        for model, verdict in verdicts.items():
            _row(str(case), model, *_cells(verdict))
        if not verdicts[PathModel.WAITING].is_kept:
            faults.append(f"FAILED: the waiting model fell short on {case}.")
        if case == suite.control and verdicts[PathModel.BUFFERED].is_kept:
            faults.append(f"FAILED: the control, the buffered model on {case}, did not fall short.")
    return faults


def _cells(verdict: Verdict) -> tuple[str, ...]:
    generation_us = verdict.plan.generation_us
    return (
        f"{len(generation_us):,} of {fmean(generation_us) / 1000:.1f} ms",
        str(verdict.plan.agreement.instances),
        f"{verdict.expected:.0f}",
        str(verdict.delivered),
        "yes" if verdict.is_kept else "**no**",
    )


def _heading(*names: str) -> None:
    _row(*names)
    _row(*["---"] * len(names))


def _row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
