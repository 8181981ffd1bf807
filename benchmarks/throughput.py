"""Demands satisfied a day on the random networks, with bonus: `packed` against `direct`.

It runs etc/scenarios/random.toml at a service error of 1e-5, and pairs the ratios by network and
seed. With streams, the two QKD applications become streams. Useful time is that of the attempts
which ran while their demand still lacked packets.

The rules for bonus time were chosen on seeds 1, 2 and 101. For seeds that played no part in that,
run `arqond simulate etc/scenarios/random.toml --seed 201 --bonus on --service-error 1e-5`.
"""

from collections.abc import Iterator

from arqond.simulation.engine.tally import Totals
from arqond.simulation.scenario.study import Study, read_study
from arqond.simulation.sweep.executors import local_processes, usable_cores
from arqond.simulation.sweep.measures import MEASURES, ratio, summed
from arqond.simulation.sweep.runner import sweep
from benchmarks.paper.bench import SCENARIOS
from benchmarks.report import Row

RELEASED_BACKBONE_PER_DAY = 6.5
"""What `packed` satisfied in release 0.1.0, on the scenario's own seeds."""


def per_day() -> Iterator[Row]:
    usual = read_study(SCENARIOS / "random.toml").swept(bonus=True, service_error=1e-5)
    streaming = usual.changed(load=usual.scenario.load.model_copy(update={"streams": True}))
    with local_processes(usable_cores()) as executor:

        def runs_of(study: Study, policy: str) -> list[Totals]:
            return [totals for _, totals in sweep(study.swept(policy=policy), executor)]

        direct = runs_of(usual, "direct")
        yield Row("satisfied a day, `direct`", _figures(direct))
        for name, study, target in (
            ("`packed`", usual, 1.0),
            ("`packed` with streams", streaming, 1.2),
        ):
            runs = runs_of(study, "packed")
            gain = ratio(*([each.satisfied for each in these] for these in (runs, direct)))
            assert gain
            measured = f"{gain.format(2)} times `direct`: {_figures(runs)}"
            yield Row(
                f"satisfied a day, {name}", measured, f"{target:.2f} times", gain.value >= target
            )
            backbone = summed(runs).satisfied_backbone / summed(runs).days
            yield Row(
                "of those, over a backbone",
                f"{backbone:.1f} a day",
                f"{RELEASED_BACKBONE_PER_DAY} a day",
                backbone >= RELEASED_BACKBONE_PER_DAY,
            )


def _figures(runs: list[Totals]) -> str:
    totals, useful = summed(runs), MEASURES["egi_useful"].of(runs)
    assert useful
    return f"{totals.satisfied / totals.days:.1f} a day, with {useful.value:.1%} of EGI time useful"
