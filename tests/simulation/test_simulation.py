from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from arqond.controller.events import DemandChanged, IntervalsBegun
from arqond.demands.record import Record
from arqond.model.demand import Status
from arqond.model.schedule import Schedule
from arqond.model.task import Task
from arqond.model.time import SECOND_US
from arqond.simulation.engine.execution import Delivery, Execution
from arqond.simulation.engine.outages import Outage
from arqond.simulation.engine.simulation import Simulation, simulate
from arqond.simulation.engine.world import world_of
from arqond.simulation.scenario.catalogue import Application
from arqond.simulation.scenario.study import read_study
from arqond.simulation.scenario.tables import Failure
from arqond.simulation.sweep.measures import allowed_misses
from benchmarks.paper.bench import SCENARIOS
from tests.support.patience import patient
from tests.support.scenarios import QKD, TWIN_BACKBONES, small_study, totals_of, without_yield_test

pytestmark = patient

POLICIES = ["direct", "packed"]
FAST = ("alice", "egi-a", "junction-a", "fast", "junction-b", "egi-b", "bob")


def events_of(study, kind):
    (run,) = study.runs()
    simulation = Simulation(study.settings(run), world_of(study, run), study.counted_intervals())
    return [event for event in simulation.events() if isinstance(event, kind)]


def executed(tmp_path, attempts, instances, attempt_us, **changes):
    """Attempts one after the other over the fast backbone, which gives 6.4 pairs a second."""
    study = small_study(tmp_path)
    world = replace(world_of(study, study.runs()[0]), **changes)
    demand = replace(world.sessions[0].demand(0), instances=instances)
    task = Task(1, FAST, attempt_us, 0, attempts, 0, 0)
    starts_us = np.arange(attempts) * attempt_us
    rows = np.zeros(attempts, np.int32), starts_us, np.zeros(attempts, np.bool_)
    schedule = Schedule(0, attempts * attempt_us, (task,), *rows)
    return Execution(world).run(schedule, {1: Record(1, demand, ())}).deliveries


@pytest.mark.parametrize("factor", [1, 0.5])
@pytest.mark.parametrize("instances", [10**6, 20_000], ids=["binomial", "one by one"])
def test_attempts_succeed_at_the_true_rate_after_their_set_up(tmp_path, factor, instances):
    (delivery,) = executed(tmp_path, 20_000, instances, 110_000, true_rate_factor=factor)
    assert delivery.packets / 20_000 == pytest.approx(1 - np.exp(-0.64 * factor), abs=0.012)


def test_the_last_packet_comes_as_its_attempt_ends_and_an_outage_yields_none(tmp_path):
    sure_us = 10 * SECOND_US
    given = 9, 9 * (sure_us - 10_000)
    assert executed(tmp_path, 9, 3, sure_us) == [Delivery(3 * sure_us, 1, 3, *given)]
    outages = [Outage(0, 9 * sure_us, "slow"), Outage(2 * sure_us - 1, 3 * sure_us, "fast")]
    found = executed(tmp_path, 9, 3, sure_us, outages=outages)
    assert found == [Delivery(5 * sure_us, 1, 3, *given)]


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("admission", ["immediate", "interval"])
def test_every_demand_that_counts_has_exactly_one_fate(policy, admission):
    study = read_study(SCENARIOS / "promise.toml").changed(duration_s=1200, warm_up_s=300)
    scheduling = {"admission": admission, "suspension_grace_s": 60}
    study = study.changed(
        scheduling=study.scenario.scheduling.model_validate({"interval_s": 60} | scheduling),
        random_failures=study.scenario.random_failures.model_copy(update={"repair_s": 60}),
    ).swept(seeds=1, policy=policy, service_error=0.5, failures_per_day=100)
    outcome = simulate(study, study.runs()[0])
    t = outcome.totals
    assert min(t.satisfied, t.missed, t.cancelled, t.failed, t.resized) > 0
    assert t.submitted == t.failed + t.rejected + t.accepted
    assert t.accepted == t.satisfied + t.missed + t.cancelled == t.kept + t.moved + t.cancelled
    assert t.accepted == t.accepted_egi + t.accepted_junction + t.accepted_backbone
    assert t.submitted == sum(moment.submitted for moment in outcome.timeline[5:])
    assert outcome.intervals > len(outcome.timeline) == 25


def test_bonus_attempts_serve_demands_sooner(tmp_path):
    study = small_study(tmp_path)
    on, off = (totals_of(study.swept(bonus=bonus)) for bonus in (True, False))
    assert on.bonus_attempts > 0 == off.bonus_attempts
    assert on.service_to_expiry_sum / on.satisfied < 0.6 < off.service_to_expiry_sum / off.satisfied


def test_a_session_waits_an_exponential_time_after_each_demand(tmp_path):
    too_soon = {"qkd": Application(**QKD | {"expiry_s": 1, "resubmit_s": 2})}
    changes = events_of(small_study(tmp_path).changed(application=too_soon), DemandChanged)
    ended = [change.record for change in changes if change.record.status.ended]
    waits_s = [(new.submitted_us - old.changed_us) / 1e6 for old, new in pairwise(ended)]
    assert (np.mean(waits_s), np.std(waits_s)) == pytest.approx((2, 2), rel=0.15)


def test_on_a_sound_network_every_interval_is_served_and_calibration_is_no_demand(tmp_path):
    network = TWIN_BACKBONES + '[calibration.relock]\ncomponents = ["egi-a"]\nduration_s = 5\n'
    study = small_study(tmp_path, network=network)
    audits = events_of(study, IntervalsBegun)
    assert sum(audit.met for audit in audits) > 0
    assert not any(audit.breached or audit.late or audit.unacknowledged for audit in audits)
    assert totals_of(study).task_intervals_egi == 0


@pytest.mark.parametrize(
    ("failure", "statuses", "fate"),
    [
        ({"component": "fast"}, "accepted accepted satisfied", "moved"),
        (
            {"component": "egi-b", "duration_s": 90},
            "accepted suspended accepted satisfied",
            "resized",
        ),
        ({"component": "bob"}, "accepted suspended cancelled", "cancelled"),
    ],
)
def test_a_scripted_failure_moves_resizes_or_cancels(tmp_path, failure, statuses, fate):
    study = small_study(
        tmp_path,
        duration_s=3000,
        application={"qkd": QKD | {"instances": 2000, "expiry_s": 3000, "resubmit_s": 1e8}},
        scheduling={"interval_s": 60, "suspension_grace_s": 300},
        sweep={"bonus": False},
    )
    at_s = world_of(study, study.runs()[0]).sessions[0].first_us / 1e6 + 1000
    study = study.changed(failure=[Failure(at_s=at_s, **failure)])
    told = [change.record.status for change in events_of(study, DemandChanged)]
    assert told == [Status.REGISTERED, *statuses.split()]
    assert getattr(totals_of(study), fate) == 1


@pytest.mark.parametrize(("policy", "service_error"), [("direct", 0.5), ("packed", 0.1)])
def test_the_promise_holds_unless_the_links_are_secretly_slower(policy, service_error):
    """A small part of what `make paper` checks."""
    study = read_study(SCENARIOS / "promise.toml")
    study = study.swept(seeds=1, policy=policy, service_error=service_error)
    honest = totals_of(study.changed(duration_s=3600))
    assert honest.accepted >= 250
    assert honest.missed <= allowed_misses(honest.accepted, service_error)
    assert honest.low_yield == 0
    slower = totals_of(without_yield_test(study.changed(duration_s=900, true_rate_factor=0.6)))
    assert slower.missed > allowed_misses(slower.accepted, service_error)
