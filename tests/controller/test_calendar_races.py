"""Coincidences in the calendar that the state machine meets too seldom to guard."""

from dataclasses import replace

from arqond.controller.events import Answered, HealthChanged
from arqond.model.demand import Status
from arqond.model.maintenance import Maintenance
from arqond.model.reason import Code
from arqond.model.time import SECOND_US, to_us
from tests.support.core import TWINS, Core, state_of

AT_RISK, SAFE = (Status.ACCEPTED, Code.AT_RISK), (Status.ACCEPTED, Code.PROMISE_RESTORED)


def service(core, component, from_s, duration_s):
    maintenance = Maintenance((component,), core.now_us + to_us(from_s), to_us(duration_s))
    core.controller.add_maintenance(component, maintenance, core.now_us)
    core.settle()


def book(core, *ends, start_s=20, length_s=20, **terms):
    start_us = core.now_us + to_us(start_s)
    return core.submit(*ends, start_us=start_us, expiry_s=start_s + length_s, **terms)


def backbones(record):
    own = record.agreement.task.path[3]
    return own, ({*TWINS.backbones} - {own}).pop()


def test_a_fault_before_the_first_tick_of_maintenance_is_excused():
    core = Core()
    service(core, "west", 5, 10)
    core.advance(4.75)
    core.events.clear()
    core.now_us += SECOND_US // 4
    core.set_fault("west", "switched off")
    assert not core.of_kind(HealthChanged)


def test_attempts_that_were_closed_before_maintenance_are_made_up_if_it_stops_them():
    core = Core()
    record = core.submit(expiry_s=40)
    core.advance(2)
    service(core, "west", 0, 3)
    core.set_fault("west", "switched off")
    assert core[record].agreement.task.first_interval == core.state.open_interval
    assert state_of(core[record]) == (Status.ACCEPTED, Code.INTERVAL_LOST)


def test_a_demand_whose_last_interval_closed_meanwhile_does_not_make_way():
    core = Core()
    record, _ = core.submit(expiry_s=4, instances=20), book(core)
    core.admits = False
    service(core, "west", 3, 20)
    result = core.admitter.run(core.take_job())
    assert result.revisions[record.id] is None
    core.advance(1)
    core.controller.admission_done(result, core.now_us)
    core.admits = True
    core.settle()
    assert core[record].sequence == record.sequence


def test_maintenance_moves_a_booking_to_a_path_that_is_down_only_today():
    core = Core()
    record = book(core, "a1", "b1")
    own, other = backbones(record)
    core.set_fault(other, "relock")
    service(core, own, 15, 30)
    assert state_of(core[record]) == AT_RISK
    core.set_fault(other, None)
    assert state_of(core[record]) == SAFE
    assert other in core[record].agreement.task.path


def test_a_booking_at_risk_moves_when_another_path_comes_free():
    core = Core()
    record = book(core, "a1", "b1")
    own, other = backbones(record)
    service(core, other, 15, 30)
    core.advance(1)
    core.set_fault(own, "relock")
    assert state_of(core[record]) == AT_RISK
    core.controller.remove_maintenance(other)
    core.advance(1)
    assert state_of(core[record]) == SAFE


def test_the_end_of_a_risk_is_told_even_after_the_last_interval_has_closed():
    core = Core()
    record = book(core, start_s=5, length_s=1, instances=20)
    core.set_fault("a2", "relock")
    core.admits = False
    core.submit("b1", "b2")
    core.set_fault("a2", None)
    core.advance(3)
    core.admits = True
    core.advance(4)
    assert (core[record].status, core[record].reason.code) == (Status.EXPIRED, "unreported")


def test_a_booking_that_is_safe_again_has_bonus_attempts_in_its_pause():
    core = Core(bonus=True)
    service(core, "west", 10, 20)
    record = book(core, start_s=10, length_s=30)
    core.set_fault("a2", "relock")
    core.set_fault("a2", None)
    core.controller.remove_maintenance("west")
    core.advance(10)
    assert not core[record].agreement.task.covers(core.state.audited)
    assert core.attempts(record, core.state.audited)


def test_an_amendment_that_comes_twice_makes_one_revision():
    core = Core()
    record = core.submit()
    for _ in range(2):
        core.controller.amend(record.id, instances=300)
    core.settle()
    assert [each.result.agreement.revision for each in core.of_kind(Answered)] == [2, 2]


def test_news_for_many_bookings_is_spread_over_several_turns_of_the_loop():
    core = Core()
    records = [book(core, start_s=20 + 5 * k, length_s=5, instances=1) for k in range(150)]
    core.controller.set_fault("a2", "relock", core.now_us)
    core.store_and_send(core.controller.ready(core.now), core.now_us)
    assert 0 < core.overview().at_risk < len(records)
    core.settle()
    assert core.overview().at_risk == len(records)


def test_a_second_restart_does_not_close_again_what_a_failed_disk_let_out():
    core = Core()
    core.submit()
    core.advance(1)
    core.start(replace(core.saved(), complete=False))
    core.start(core.saved())
    assert not core.controller.ready(core.now).jobs
