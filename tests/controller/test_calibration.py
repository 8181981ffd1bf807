from dataclasses import replace

import pytest

from arqond.controller.events import CalibrationUnplanned
from arqond.model.demand import Status
from arqond.model.network import Calibration
from arqond.model.settings import PolicyName
from arqond.model.time import SECOND_US
from tests.support.core import HEAVY, TWINS, Core


def with_calibration(duration_us):
    return replace(TWINS, calibrations={"lock": Calibration(("west", "north"), duration_us, 3)})


@pytest.mark.parametrize("policy", PolicyName)
def test_calibration_time_is_planned_every_so_many_intervals(policy):
    core = Core(with_calibration(600_000), policy=policy)
    assert core.submit(instances=HEAVY).status is not Status.ACCEPTED
    assert core.submit(instances=100).status is Status.ACCEPTED
    core.advance(8)
    having = [k for k, each in core.schedules.items() if any(t.is_calibration for t in each.tasks)]
    assert having == [1005, 1008]


def test_a_new_calibration_pushes_no_demand_out_and_waits_for_room():
    core = Core()
    record = core.submit(instances=HEAVY)
    core.controller.reconfigure(core.settings, with_calibration(600_000))
    core.settle()
    assert core.of_kind(CalibrationUnplanned)
    assert core[record] == record
    core.controller.terminate(record.id, None, core.now_us)
    core.advance(1)
    assert not core.overview().calibration_faults


def calibrated_us(core):
    return [task.attempt_us for task in core.schedules[1008].tasks if task.is_calibration]


def test_a_waiting_calibration_gets_room_before_any_new_demand(core):
    record = core.submit(instances=2000)
    core.controller.reconfigure(core.settings, with_calibration(600_000))
    later = core.submit(start_us=core.now_us + 30 * SECOND_US, expiry_s=57)
    assert later.agreement.task.served_intervals == 18
    assert core.submit("b1", "b2", instances=1).status is Status.ACCEPTED
    core.controller.terminate(record.id, None, core.now_us)
    assert not core.submit(instances=2000).agreement
    core.advance(6)
    assert calibrated_us(core) == [600_000]
    assert core.submit(instances=1).status is Status.ACCEPTED


@pytest.mark.parametrize("policy", PolicyName)
def test_an_edited_calibration_keeps_its_old_time_until_the_new_one_fits(policy):
    core = Core(with_calibration(100_000), policy=policy)
    assert core.submit(instances=2000).agreement
    core.controller.reconfigure(core.settings, with_calibration(600_000))
    core.advance(6)
    assert list(core.overview().calibration_faults) == ["lock"]
    assert calibrated_us(core) == [100_000]
    core.controller.reconfigure(core.settings, with_calibration(100_000))
    assert core.submit(instances=1).status is Status.ACCEPTED


def calibrating(duration_us, *groups):
    calibrations = {f"lock-{n}": Calibration(group, duration_us) for n, group in enumerate(groups)}
    return replace(TWINS, calibrations=calibrations)


RING = calibrating(400_000, ("west", "jw"), ("jw", "north"), ("north", "west"))
CHAIN = calibrating(400_000, ("west", "jw"), ("jw", "north"), ("north", "je"))


@pytest.mark.parametrize("network", [RING, calibrating(2 * SECOND_US, ("west",))])
def test_a_calibration_that_can_never_fit_holds_up_no_demand(core, network):
    core.controller.reconfigure(core.settings, network)
    for _ in range(3):
        assert core.submit(instances=1).status is Status.ACCEPTED
        core.advance(1)
    assert len(core.overview().calibration_faults) == 1


def test_calibrations_can_swap_their_components(core):
    for groups in ([("west",), ("east",)], [("east",), ("west",)]):
        core.controller.reconfigure(core.settings, calibrating(600_000, *groups))
        core.settle()
        assert not core.overview().calibration_faults


def test_direct_plans_calibrations_afresh_when_it_takes_over():
    core = Core(CHAIN)
    assert not core.overview().calibration_faults
    saved = core.saved()
    core.settings = replace(core.settings, policy=PolicyName.DIRECT)
    core.schedules.clear()
    core.start(saved)
    core.bring_up()
    assert not core.overview().calibration_faults
    assert core.submit("b1", "b2").status is Status.ACCEPTED
