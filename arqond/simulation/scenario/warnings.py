"""What is legal in a study, but probably not meant."""

from collections.abc import Iterator

from arqond.files.maintenance import unreached_maintenance
from arqond.model.time import to_us
from arqond.simulation.scenario.study import Study
from arqond.wording import listed


def study_warnings(study: Study) -> Iterator[str]:
    """For a study with no faults, once the options have replaced its sweep."""
    yield from _applications(study)
    yield from _failures(study)
    if study.network and not study.scenario.zero:
        until_us = to_us(study.horizon_s())
        if warning := unreached_maintenance(study.network, until_us):
            yield f"{warning}; give its date with the key zero"


def _applications(study: Study) -> Iterator[str]:
    scenario = study.scenario
    applications, memory_s = scenario.applications(), scenario.longest_memory_s()
    # The catalogue is a choice to draw from; what the scenario names was asked for.
    named = scenario.load.applications or scenario.application
    if unfit := [name for name in named if applications[name].window_s > memory_s]:
        yield (
            f"no pair runs {listed(unfit)}: window_s is above the longest memory_s of a platform, "
            f"{memory_s:g}"
        )
    _, latest_s = scenario.scheduling.first_served_s()
    if brief := [name for name, each in applications.items() if each.expiry_s < latest_s]:
        yield (
            f"some demands of {listed(brief)} will fail, as they expire before an interval can "
            f"serve them; raise expiry_s to {latest_s:.10g} or more, or lower interval_s"
        )
    enough_s = 2 * scenario.scheduling.interval_s
    if narrow := [n for n, a in applications.items() if a.start_s > max(a.expiry_s - enough_s, 0)]:
        yield (
            f"some demands of {listed(narrow)} will fail, as no whole interval lies between their "
            f"start and their expiry; put expiry_s {enough_s:.10g} or more above start_s"
        )


def _failures(study: Study) -> Iterator[str]:
    scenario = study.scenario
    end_s = study.counted_intervals().stop * scenario.scheduling.interval_s
    if late := [each.component for each in scenario.failure if each.at_s >= end_s]:
        yield (
            f"a [[failure]] of {listed(late)} comes after the counted time, and perhaps after the "
            f"run: warm_up_s and duration_s end at {end_s:.10g} s, and at_s is not below that"
        )
    if "random_failures" in scenario.model_fields_set and not any(scenario.sweep.failures_per_day):
        yield (
            "[random_failures] has no effect until failures_per_day is above 0; "
            "set it in [sweep], or with --failures-per-day"
        )
