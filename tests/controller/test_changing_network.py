from dataclasses import replace

import pytest

from arqond.model.demand import Status
from arqond.model.reason import Code
from arqond.model.settings import PolicyName
from arqond.model.time import SECOND_US
from arqond.network.health import HELD_DOWN, NOT_REGISTERED
from arqond.network.registry import Registration
from tests.support.core import HEAVY, TWINS, Core, state_of


def backbone_of(record):
    return record.agreement.task.path[3]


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
    assert core.state.calendar.bookings[record.id].task == record.agreement.task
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
    assert not core.state.calendar.bookings


def test_a_suspended_demand_hears_of_each_new_cause_and_its_grace_runs_on(core):
    record = core.submit()
    core.set_fault("west", "relock")
    for component in ("a1", "a2", "a1"):
        core.advance(3)
        core.set_fault(component, "rebooting")
        for other in {"west", "a1", "a2"} - {component}:
            core.set_fault(other, None)
        assert core[record].reason.message == f"{component} is down: rebooting"
    causes = [change.reason.message for change in core[record].history[3:]]
    assert causes == ["west is down: relock", "a1 is down: rebooting"]
    core.advance(1)
    assert core[record].reason.message.startswith("a1 is down: rebooting, and it could not resume")


def test_a_fault_whose_details_vary_is_told_once(core):
    record = core.submit()
    for offset_ms in range(200, 205):
        core.set_fault("a2", f"its clock is off by {offset_ms} ms")
        core.advance(1)
    assert core[record].sequence == record.sequence + 1


@pytest.mark.parametrize(("away_s", "status"), [(29, Status.ACCEPTED), (30, Status.CANCELLED)])
def test_the_grace_of_a_reservation_counts_from_its_start(core, away_s, status):
    record = core.submit(start_us=core.now_us + 20 * SECOND_US, expiry_s=60)
    core.set_fault("a2", "switched off")
    core.advance(away_s, step_s=1)
    core.set_fault("a2", None)
    assert core[record].status is status


def test_with_no_interval_left_a_suspended_demand_is_cancelled_with_the_cause(core):
    record = core.submit(instances=500, expiry_s=11)
    core.set_fault("west", "relock")
    core.advance(9)
    assert state_of(core[record]) == (Status.CANCELLED, Code.CANNOT_RESIZE)
    assert core[record].reason.cause is Code.COMPONENT_DOWN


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


@pytest.mark.parametrize("clock_step_s", [0, -5])
def test_a_peer_that_restarts_unnoticed_has_missed_attempts(core, clock_step_s):
    register = core.controller.register
    register("hub-w", Registration(0, "first"), core.now_us)
    record = core.submit()
    core.advance(4)
    register("hub-w", Registration(0, "first"), core.now_us)
    core.settle()
    assert core[record] == record
    core.step(clock_step_s)
    register("hub-w", Registration(0, "second"), core.now_us)
    core.settle()
    assert core[record].reason.message == "hub-w restarted"


def test_flapping_is_damped_and_then_forgiven():
    core = Core(hold_down_us=SECOND_US)

    def seconds_to_return():
        core.set_fault("north", "flap")
        core.set_fault("north", None)
        started_us = core.now_us
        while core.state.network_manager.health.fault_of("north"):
            core.advance(0.25)
        return (core.now_us - started_us) / SECOND_US

    assert [seconds_to_return() for _ in range(4)] == [0, 1, 2, 4]
    core.advance(33, step_s=1)
    assert seconds_to_return() == 0


@pytest.mark.parametrize(
    ("peer", "boots", "is_held"),
    [("a1", "ABCD", False), ("a1", [None] * 4, False), ("a1", "AAAA", True), ("jw", "ABCD", True)],
)
def test_only_a_new_run_of_an_end_nodes_program_is_never_held_down(peer, boots, is_held):
    core = Core(hold_down_us=5 * SECOND_US)
    for boot in boots:
        core.set_fault(peer, "no heartbeat")
        core.controller.register(peer, Registration(0, boot), core.now_us)
        core.set_fault(peer, None)
    assert (peer not in core.state.network_manager.health.up) == is_held


@pytest.mark.parametrize("policy", PolicyName)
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
    assert core.state.calendar.bookings[long_run.id].task == long_run.agreement.task
    core.report(long_run, 6000)
    core.advance(1)
    assert state_of(core[long_run]) == (Status.ACCEPTED, Code.PROMISE_RESTORED)
    assert core[long_run].agreement.instances == 24_000


@pytest.mark.parametrize("drained", [None, "a1"])
def test_a_drain_does_not_stop_a_failover(core, drained):
    far = core.submit("a1", "b1")
    core.controller.drain(drained)
    core.set_fault(backbone_of(far), "cut")
    assert core[far].status is Status.ACCEPTED
    assert backbone_of(core[far]) != backbone_of(far)


def test_draining_moves_what_can_move_and_takes_nothing_new(core):
    local, far = core.submit(), core.submit("b2", "a3")
    core.controller.drain(backbone_of(far))
    core.settle()
    assert state_of(core[far]) == (Status.ACCEPTED, Code.DRAINED)
    assert backbone_of(core[far]) != backbone_of(far)
    core.controller.drain("hub-w")
    core.advance(5)
    assert core[local] == local
    assert core.attempts(local, 1006) > 0
    assert state_of(core.submit()) == (Status.REJECTED, Code.DRAINED)
    core.controller.restore("west")
    assert core.submit(instances=10).status is Status.ACCEPTED


def test_a_drained_network_still_repairs_its_agreements_and_is_restored_in_parts(core):
    record = core.submit()
    core.controller.drain(None)
    assert state_of(core.submit("b1", "b2")) == (Status.REJECTED, Code.DRAINED)
    core.set_fault("west", "relock")
    core.set_fault("west", None)
    assert core[record].status is Status.ACCEPTED
    core.controller.restore("hub-e")
    assert core.submit("b1", "b2").status is Status.ACCEPTED
    assert core.submit().reason.code is Code.DRAINED
    core.controller.restore(None)
    assert core.submit().status is Status.ACCEPTED


def test_restoring_one_part_of_a_drained_network_leaves_a_drained_end_node_so(core):
    controller = core.controller
    controller.drain("a1"), controller.drain(None), controller.restore("west")
    assert core.submit("a1", "a2").reason.code is Code.DRAINED
    assert core.submit("a3", "a2").status is Status.ACCEPTED


def test_a_reload_that_removes_a_backbone_moves_its_demands(core):
    far = core.submit("a1", "b1")
    left = {name: link for name, link in TWINS.backbones.items() if name != backbone_of(far)}
    core.controller.reconfigure(core.settings, replace(TWINS, backbones=left))
    core.advance(4)
    assert backbone_of(core[far]) in left
    assert core.attempts(far, 1005) > 0


@pytest.mark.parametrize("returns_before_its_hold_ends", [True, False])
def test_a_component_that_a_reload_removes_leaves_nothing_behind(returns_before_its_hold_ends):
    core = Core(hold_down_us=2 * SECOND_US)
    for fault in ["flap", None] * 2:
        core.set_fault("north", fault)
    assert core.overview().faults == {"north": HELD_DOWN}
    without = replace(TWINS, backbones={"south": TWINS.backbones["south"]})
    core.controller.reconfigure(core.settings, without)
    if not returns_before_its_hold_ends:
        core.advance(3)
        core.set_fault("north", None)
        assert core.state.network_manager.health.up == set(without.components())
    core.controller.reconfigure(core.settings, TWINS)
    core.advance(3)
    assert core.overview().faults == {"north": NOT_REGISTERED}
    assert {backbone_of(core.submit("a1", "b1")) for _ in range(3)} == {"south"}


def test_causes_are_told_apart_by_their_component_and_not_by_their_words():
    nodes = dict.fromkeys(["lab: one", "lab: two"], TWINS.end_nodes["a1"])
    core = Core(replace(TWINS, end_nodes=nodes))
    record = core.submit(*nodes)
    core.set_fault("lab: one", "rebooting")
    core.set_fault("lab: two", "rebooting")
    core.set_fault("lab: one", None)
    assert [change.reason.component for change in core[record].history[3:]] == [*nodes]
    core.advance(30)
    assert (core[record].status.ended, core[record].reason.component) == (True, "lab: two")
