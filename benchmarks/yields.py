"""How soon the yield test finds slow links, and how seldom it blames good ones.

`slow-links` runs the ten networks of etc/scenarios/random.toml for two days under `packed`, with
one seed, a service error of 1e-5 and no rate margin. Bonus time is off unless the row says
otherwise. It counts the accepted demands for 1,500 packets or more. One is told early if its ends
get any reason in the first half of the time from its submission to its expiry.

`false-alarms` counts every accepted demand of the same five studies at the full rate, and of
promise.toml with three seeds under both path models.
"""

from collections import Counter
from collections.abc import Iterator

from arqond.controller.events import DemandChanged
from arqond.model.demand import Status
from arqond.model.network import PathModel
from arqond.simulation.engine.simulation import Simulation, simulate
from arqond.simulation.engine.world import world_of
from arqond.simulation.scenario.catalogue import APPLICATIONS
from arqond.simulation.scenario.study import Study, read_study
from arqond.simulation.sweep.measures import summed
from benchmarks.paper.bench import SCENARIOS
from benchmarks.report import Row

LARGE = 1500
_SLOW = 0.7


def slow_links() -> Iterator[Row]:
    studies = list(_studies())
    control = (
        "the first with the yield test off",
        _with(studies[0][1], "scheduling", yield_test=False),
    )
    for name, study in [*studies, control]:
        found = fates(study.changed(true_rate_factor=_SLOW))
        in_time = (found["satisfied"] + found["told early"]) / found.total()
        has_target = study.scenario.scheduling.yield_test
        yield Row(
            f"links at {_SLOW:.0%}, {name}",
            f"{in_time:.1%} of {found.total():,} satisfied or told early; "
            f"{found['satisfied'] / found.total():.0%} satisfied",
            "95%" if has_target else "",
            in_time >= 0.95 if has_target else None,
        )


def false_alarms() -> Iterator[Row]:
    """With no rate margin, so that a path is as often below its expected yield as above."""
    small = read_study(SCENARIOS / "promise.toml").swept(seeds=3, policy="packed")
    small = small.swept(service_error=0.01)
    studies = [small, _waiting(small, memory_s=0.5), *(study for _, study in _studies())]
    totals = summed([simulate(study, run).totals for study in studies for run in study.runs()])
    yield Row(
        "links at their stated rate: demands told of a low yield",
        f"{totals.low_yield:,} of {totals.accepted:,}",
        "under 1 in 10,000",
        totals.low_yield < totals.accepted / 10_000,
    )


def fates(study: Study) -> Counter[str]:
    """Of the large accepted demands that count."""
    found, counted = Counter[str](), study.counted_intervals()
    for run in study.runs():
        settings, told_early = study.settings(run), set[int]()
        for event in Simulation(settings, world_of(study, run), counted).events():
            if not (isinstance(event, DemandChanged) and (record := event.record).agreement):
                continue
            halfway_us = (record.submitted_us + record.demand.expiry_us) / 2
            if record.reason and record.changed_us <= halfway_us:
                told_early.add(record.id)
            counts = record.submitted_us // settings.interval_us in counted
            if record.status.ended and counts and record.demand.instances >= LARGE:
                missed = "told early" if record.id in told_early else "told late"
                found["satisfied" if record.status is Status.SATISFIED else missed] += 1
    return found


def _studies() -> Iterator[tuple[str, Study]]:
    """No warm-up, since the hardest demands are those that meet a path first."""
    study = read_study(SCENARIOS / "random.toml").changed(warm_up_s=0, duration_s=2 * 86_400)
    study = study.swept(seeds=1, policy="packed", bonus=False, service_error=1e-5)
    yield "the built-in applications", study
    yield "the same with bonus time", study.swept(bonus=True)
    yield "the same as streams", _with(study, "load", streams=True)
    yield "the same on waiting paths", _waiting(study, memory_s=5)
    least = {
        name: each.model_copy(update={"instances": LARGE}) for name, each in APPLICATIONS.items()
    }
    yield f"every application for {LARGE:,} packets", study.changed(application=least)


def _waiting(study: Study, memory_s: float) -> Study:
    return _with(study, "random_network", path_model=PathModel.WAITING, memory_s=memory_s)


def _with(study: Study, table: str, **keys: object) -> Study:
    return study.changed(**{table: getattr(study.scenario, table).model_copy(update=keys)})
