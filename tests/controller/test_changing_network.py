from dataclasses import replace

import numpy as np
import pytest

from arqond.controller.events import CalibrationUnplanned
from arqond.model.demand import Status
from arqond.model.network import Calibration, PathEntry
from arqond.model.reason import Code
from arqond.model.settings import Policy
from arqond.model.time import SECOND_US
from arqond.network.drift import Measurement
from arqond.network.registry import Registration
from tests.support.core import HEAVY, TWINS, Core


@pytest.fixture(params=Policy)
def core(request):
    return Core(policy=request.param, suspension_grace_us=10 * SECOND_US)


def backbone_of(record):
    return record.agreement.task.path[3]


def state_of(record):
    return record.status, record.reason.code


def test_a_demand_moves_to_the_twin_with_what_is_left(core):
    local, far = core.submit(), core.submit("a3", "b1")
    core.advance(4)
    core.report(far, 50)
    core.set_fault(backbone_of(far), "cut")
    moved = core[far]
    assert state_of(moved) == (Status.ACCEPTED, Code.COMPONENT_DOWN)
    assert backbone_of(moved) != backbone_of(far)
    assert (moved.agreement.revision, moved.agreement.instances) == (2, 150)
    assert moved.agreement.task.first_interval == core.state.open_interval
    assert core[local] == local


def test_with_no_other_path_it_keeps_its_room_and_is_resized_on_return(core):
    record = core.submit(instances=2000)
    core.advance(4)
    core.report(record, 100)
    core.set_fault("a2", "rebooting")
    assert state_of(core[record]) == (Status.SUSPENDED, Code.COMPONENT_DOWN)
    assert core.submit("a1", "a3", instances=HEAVY).status is not Status.ACCEPTED
    assert core.state.plan.bookings[record.id].task == record.agreement.task
    core.advance(2)
    assert core.attempts(record, 1008) == 0
    core.set_fault("a2", None)
    assert state_of(core[record]) == (Status.ACCEPTED, Code.COMPONENT_RETURNED)
    assert core[record].agreement.instances == 1900
    core.advance(1)
    assert core.attempts(record, 1009) == core[record].agreement.task.allocation


def test_the_grace_runs_out(core):
    record = core.submit()
    core.set_fault("west", "laser unlocked")
    core.advance(9.75)
    assert core[record].status is Status.SUSPENDED
    core.advance(0.25)
    assert state_of(core[record]) == (Status.CANCELLED, Code.GRACE_EXPIRED)
    assert "west is down: laser unlocked" in core[record].reason.message
    assert not core.state.plan.bookings


def test_what_no_longer_fits_is_cancelled_with_the_cause(core):
    record = core.submit(instances=800, expiry_s=14)
    core.set_fault("west", "relock")
    core.advance(9)
    core.set_fault("west", None)
    assert state_of(core[record]) == (Status.CANCELLED, Code.CANNOT_RESIZE)


def test_a_fault_too_late_to_repair_is_reported_once_and_again_at_the_expiry(core):
    record = core.submit(expiry_s=8)
    core.advance(6)
    core.set_fault("west", "relock")
    told = core[record]
    assert state_of(told) == (Status.ACCEPTED, Code.BREACHED)
    core.set_fault("a1", "rebooting")
    assert core[record] == told
    core.advance(2)
    assert state_of(core[record]) == (Status.EXPIRED, Code.BREACHED)


def test_a_part_that_returns_is_used_again(core):
    core.set_fault("north", "cut")
    core.set_fault("south", "cut")
    core.set_fault("north", None)
    assert backbone_of(core.submit("a1", "b1")) == "north"


def test_a_peer_that_restarts_unnoticed_has_missed_attempts(core):
    register = core.controller.plant.register
    register("hub-w", Registration(0, "first"), core.now_us)
    record = core.submit()
    core.advance(4)
    register("hub-w", Registration(0, "first"), core.now_us)
    core.settle()
    assert core[record] == record
    register("hub-w", Registration(0, "second"), core.now_us)
    core.settle()
    assert core[record].reason.message == "hub-w restarted"


def test_flapping_is_damped_and_then_forgiven():
    core = Core(hold_down_us=SECOND_US)

    def seconds_to_return():
        core.set_fault("north", "flap")
        core.set_fault("north", None)
        started_us = core.now_us
        while core.state.network.health.fault_of("north"):
            core.advance(0.25)
        return (core.now_us - started_us) / SECOND_US

    assert [seconds_to_return() for _ in range(4)] == [0, 1, 2, 4]
    core.advance(33, step_s=1)
    assert seconds_to_return() == 0


def measure(core, link, **evidence):
    drifted = core.controller.plant.measure_link(link, Measurement(**evidence))
    core.settle()
    return drifted


def test_noise_is_not_drift():
    core, random = Core(), np.random.default_rng(1)
    for _ in range(1500):
        samples = {"fidelity": random.binomial(50, 0.98) / 50, "fidelity_samples": 50}
        assert not measure(core, "west", pairs=random.poisson(40), duration_us=100_000, **samples)


@pytest.mark.parametrize("true_hz", [200, 340, 600])
def test_a_drift_adds_up_and_resizes_what_it_touches(core, true_hz):
    random = np.random.default_rng(true_hz)
    touched, other = core.submit(instances=1000), core.submit("b1", "b2")
    reports = ({"pairs": random.poisson(true_hz / 4), "duration_us": 250_000} for _ in range(100))
    assert any(measure(core, "west", **report) for report in reports)
    agreement = core[touched].agreement
    assert 0.75 * true_hz < agreement.route.rate_hz < 1.05 * true_hz
    assert (agreement.task.busy_us > touched.agreement.task.busy_us) == (true_hz < 400)
    assert core[touched].reason.code is Code.CAPABILITIES_CHANGED
    assert core[other] == other


def test_a_fall_in_fidelity_suspends_until_it_is_mended(core):
    record = core.submit(min_fidelity=0.95)
    assert measure(core, "west", fidelity=0.9, fidelity_samples=10_000)
    assert state_of(core[record]) == (Status.SUSPENDED, Code.CAPABILITIES_CHANGED)
    assert measure(core, "west", fidelity=0.98, fidelity_samples=10_000)
    assert core[record].status is Status.ACCEPTED


def rates_after(core, *measurements):
    for subject, rate_hz in measurements:
        plant, evidence = core.controller.plant, Measurement(rate_hz * 10**6, 10**12)
        assert (plant.measure_link if subject == "west" else plant.measure_path)(subject, evidence)
    pairs = [("a1", "a2"), ("a1", "a3"), ("a2", "a3")]
    return pytest.approx([core.state.network.routes(*pair)[0].rate_hz for pair in pairs], rel=0.01)


PATH = ("a2", "west", "a1")
SLOW_PAIR = replace(TWINS, paths=(PathEntry(("a1", "west", "a3"), rate_hz=100),))


@pytest.mark.parametrize(
    ("measurements", "rates"),
    [
        ([(PATH, 200)], [200, 100, 400]),
        ([(PATH, 200), ("west", 200)], [200, 50, 200]),
        ([(PATH, 800), ("west", 800)], [800, 100, 800]),
        ([(PATH, 200), ("west", 100)], [100, 25, 100]),
    ],
)
def test_a_drift_that_a_path_and_its_link_both_see_counts_once(measurements, rates):
    assert rates_after(Core(SLOW_PAIR), *measurements) == rates


def test_a_paths_measurement_lapses_when_the_file_gives_it_a_value():
    core = Core()
    assert rates_after(core, (PATH, 800)) == [800, 400, 400]
    core.controller.reconfigure(core.settings, replace(TWINS, paths=(PathEntry(PATH, 700),)))
    assert rates_after(core) == [700, 400, 400]


@pytest.mark.parametrize("mend", ["relock", "restore"])
def test_a_link_that_collapses_is_an_outage_and_can_be_mended(core, mend):
    record = core.submit(instances=1000)
    assert measure(core, "west", pairs=0, duration_us=200_000)
    core.advance(2)
    assert state_of(core[record]) == (Status.SUSPENDED, Code.CAPABILITIES_CHANGED)
    if mend == "restore":
        core.controller.plant.restore("west")
    else:
        core.set_fault("west", "relock")
    core.set_fault("west", None)
    assert core[record].status is Status.ACCEPTED


@pytest.mark.parametrize("policy", Policy)
def test_a_short_relock_does_not_end_a_long_run_on_a_full_link(policy):
    core = Core(policy=policy)
    long_run = core.submit(expiry_s=1000, instances=30_000)
    for instances in (30_000, 10_000, 3000, 1000, 300):
        while core.submit("a3", "a2", expiry_s=1000, instances=instances).agreement:
            pass
    core.set_fault("a1", "relock")
    core.advance(60, step_s=1)
    core.set_fault("a1", None)
    core.advance(3)  # Past the schedules that were published without it.
    assert state_of(core[long_run]) == (Status.ACCEPTED, Code.BREACHED)
    assert core.state.plan.bookings[long_run.id].task == long_run.agreement.task
    core.report(long_run, 6000)
    core.advance(1)
    assert state_of(core[long_run]) == (Status.ACCEPTED, Code.PROMISE_RESTORED)
    assert core[long_run].agreement.instances == 24_000


@pytest.mark.parametrize("drained", [None, "a1"])
def test_a_drain_does_not_stop_a_failover(core, drained):
    far = core.submit("a1", "b1")
    core.controller.plant.drain(drained)
    core.set_fault(backbone_of(far), "cut")
    assert core[far].status is Status.ACCEPTED
    assert backbone_of(core[far]) != backbone_of(far)


def test_a_measurement_lapses_when_the_file_gives_a_new_value():
    core = Core()
    for link in ("west", "east"):
        measure(core, link, pairs=10_000, duration_us=100 * SECOND_US)
    egis = {**TWINS.egis, "west": replace(TWINS.egis["west"], rate_hz=350)}
    core.controller.reconfigure(core.settings, replace(TWINS, egis=egis))
    assert [core.state.network.beliefs.link(name).rate_hz for name in egis] == [350, 98]


def test_draining_moves_what_can_move_and_takes_nothing_new(core):
    local, far = core.submit(), core.submit("b2", "a3")
    core.controller.plant.drain(backbone_of(far))
    core.settle()
    assert state_of(core[far]) == (Status.ACCEPTED, Code.DRAINED)
    assert backbone_of(core[far]) != backbone_of(far)
    core.controller.plant.drain("hub-w")
    core.advance(5)
    assert core[local] == local
    assert core.attempts(local, 1006) > 0
    assert state_of(core.submit()) == (Status.REJECTED, Code.DRAINED)
    core.controller.plant.restore("west")
    assert core.submit(instances=10).status is Status.ACCEPTED


def test_a_drained_network_still_repairs_its_agreements_and_is_restored_in_parts(core):
    record = core.submit()
    core.controller.plant.drain(None)
    assert state_of(core.submit("b1", "b2")) == (Status.REJECTED, Code.DRAINED)
    core.set_fault("west", "relock")
    core.set_fault("west", None)
    assert core[record].status is Status.ACCEPTED
    core.controller.plant.restore("hub-e")
    assert core.submit("b1", "b2").status is Status.ACCEPTED
    assert core.submit().reason.code is Code.DRAINED
    core.controller.plant.restore(None)
    assert core.submit().status is Status.ACCEPTED


def test_a_reload_that_removes_a_backbone_moves_its_demands(core):
    far = core.submit("a1", "b1")
    left = {name: link for name, link in TWINS.backbones.items() if name != backbone_of(far)}
    core.controller.reconfigure(core.settings, replace(TWINS, backbones=left))
    core.advance(4)
    assert backbone_of(core[far]) in left
    assert core.attempts(far, 1005) > 0


def with_calibration(duration_us):
    return replace(TWINS, calibrations={"lock": Calibration(("west", "north"), duration_us, 3)})


@pytest.mark.parametrize("policy", Policy)
def test_calibration_time_is_planned_every_so_many_intervals(policy):
    core = Core(with_calibration(600_000), policy=policy)
    assert core.submit(instances=HEAVY).status is not Status.ACCEPTED
    assert core.submit(instances=100).status is Status.ACCEPTED
    core.advance(8)
    having = [k for k, each in core.schedules.items() if any(t.id < 0 for t in each.tasks)]
    assert having == [1005, 1008]


def test_a_new_calibration_pushes_no_demand_out_and_waits_for_room():
    core = Core()
    record = core.submit(instances=HEAVY)
    core.controller.reconfigure(core.settings, with_calibration(600_000))
    core.settle()
    assert core.of_kind(CalibrationUnplanned)
    assert core[record] == record
    core.controller.demands.terminate(record.id, None, core.now_us)
    core.advance(1)
    assert core.controller.plant.unplanned_calibrations() == []
