from dataclasses import replace

import pytest

from arqond.controller.admission.cases import NewDemand, Quotation
from arqond.controller.admission.repair import Repair
from arqond.controller.events import IntervalsBegun, PacketsDelivered
from arqond.demands.record import HISTORY_KEPT
from arqond.model.demand import Status
from arqond.model.reason import Code, Reason
from arqond.model.settings import Trigger
from arqond.model.time import SECOND_US
from tests.support.core import HEAVY, Core, make_schedule


def test_progress_is_the_lower_count_and_never_goes_back():
    core = Core()
    record, report = core.submit(), core.controller.report
    report(record.id, "a1", 500, core.now_us)
    assert report(record.id, "a2", 120, core.now_us).packets == 120
    assert report(record.id, "a2", 50, core.now_us).packets == 120
    assert report(record.id, "a2", 300, core.now_us).status is Status.SATISFIED
    core.settle()
    assert sum(event.count for event in core.of_kind(PacketsDelivered)) == 200
    assert not core.state.calendar.bookings


@pytest.mark.parametrize(("packets", "status"), [(199, Status.TERMINATED), (200, Status.SATISFIED)])
def test_terminating_changes_only_the_open_interval(packets, status):
    core = Core()
    record = core.submit()
    core.advance(3)
    core.controller.report(record.id, "a2", packets, core.now_us)
    for _ in range(2):
        assert core.controller.terminate(record.id, "a2", core.now_us).status is status
    core.advance(1)
    assert core.attempts(record, 1005) > 0
    assert core.attempts(record, 1006) == 0


def test_a_demand_waits_for_its_last_reports_and_then_expires():
    core = Core(report_grace_us=SECOND_US)
    late, short = core.submit(expiry_s=8), core.submit(expiry_s=8)
    core.advance(8.75)
    core.report(late, 200)
    core.advance(0.25)
    assert core[late].status is Status.SATISFIED
    assert (core[short].status, core[short].reason.code) == (Status.EXPIRED, Code.UNREPORTED)


def test_room_is_freed_when_the_last_interval_closes():
    core = Core()
    core.submit(expiry_s=8)
    core.advance(4.75)
    assert core.state.calendar.bookings
    core.advance(0.25)
    assert not core.state.calendar.bookings


def test_ended_demands_are_kept_for_a_time_and_up_to_a_count():
    core = Core(keep_ended_us=5 * SECOND_US, max_ended=3)
    live = core.submit()
    failed = [core.submit(pairs=0).id for _ in range(5)]
    core.advance(5)
    assert list(core.state.ledger.records) == [live.id, *failed[2:]]
    core.advance(0.25)
    assert list(core.state.ledger.records) == [live.id]
    assert core.saved().records == [live]


def test_a_long_history_keeps_its_decision_and_its_latest_changes():
    core = Core()
    record = core.submit()
    for _ in range(HISTORY_KEPT):
        core.set_fault("west", "relock")
        core.set_fault("west", None)
    history = core[record].history
    assert len(history) == HISTORY_KEPT
    assert (history[2].revision, history[-1].revision) == (1, HISTORY_KEPT + 1)


def test_an_ended_demand_cannot_move():
    with pytest.raises(ValueError, match="cannot go from failed to accepted"):
        Core().submit(pairs=0).moved(Status.ACCEPTED, 0)


def start_job(core, **terms):
    core.admits = False
    record = core.submit(**terms)
    return record, core.admitter.run(core.take_job())


def finish_job(core, result):
    core.controller.admission_done(result, core.now_us)
    core.admits = True
    core.settle()


def test_a_job_that_an_interval_overtakes_runs_again_in_its_place():
    core = Core()
    first, result = start_job(core, instances=HEAVY)
    second = core.submit(instances=HEAVY)
    core.advance(1)
    finish_job(core, result)
    assert core[first].agreement.task.first_interval == 1004
    assert core[second].status is Status.REJECTED


def test_a_job_that_always_outlasts_an_interval_still_lands():
    core = Core()
    record, result = start_job(core)
    for _ in range(3):
        core.advance(1)
        core.controller.admission_done(result, core.now_us)
        if job := core.take_job():
            result = core.admitter.run(job)
    assert core[record].agreement.task.first_interval == core.state.open_interval


def test_a_job_whose_path_fails_runs_again():
    core = Core()
    record, result = start_job(core, destination="b1")
    core.set_fault(lost := result.agreement.task.path[3], "cut")
    finish_job(core, result)
    assert core[record].agreement.revision == 1
    assert lost not in core[record].agreement.task.path


def test_a_demand_terminated_during_its_job_books_nothing():
    core = Core()
    record, result = start_job(core, instances=HEAVY)
    core.controller.terminate(record.id, "a1", core.now_us)
    finish_job(core, result)
    assert core[record].status is Status.TERMINATED
    assert core.submit(instances=HEAVY).status is Status.ACCEPTED


def test_a_demand_that_kills_two_workers_fails_and_blocks_no_one():
    core = Core()
    kept = core.submit(instances=HEAVY)
    record, _ = start_job(core)
    core.controller.admission_lost(core.now_us)
    assert core.take_job().subject.id == record.id
    core.controller.admission_lost(core.now_us)
    assert core[record].reason.code is Code.INTERNAL_ERROR
    core.admits, core.admitter = True, type(core.admitter)()
    assert core.submit(instances=HEAVY).status is Status.REJECTED
    assert list(core.state.calendar.bookings) == [kept.id]


def test_a_late_schedule_is_never_published_and_its_agreements_are_resized():
    core = Core()
    record = core.submit()
    core.publishes = False
    core.advance(1)
    job = core.closed
    core.publishes = True
    core.advance(2)
    core.controller.schedule_made(make_schedule(job), core.now_us)
    core.settle()
    assert job.snapshot.interval not in core.schedules
    assert sum(event.late for event in core.of_kind(IntervalsBegun)) == 1
    assert (core[record].agreement.revision, core[record].reason.code) == (2, Code.INTERVAL_LOST)


def test_an_unacknowledged_schedule_costs_only_the_agreements_that_need_it():
    core = Core()
    local, far = core.submit(), core.submit("a3", "b1")
    core.deaf = {"je"}
    core.advance(3)
    assert core[local] == local
    assert "je did not acknowledge" in core[far].reason.message


def test_a_step_back_publishes_nothing_twice():
    core = Core()
    record = core.submit()
    core.advance(5)
    core.step(-20)
    core.advance(22)
    assert list(core.schedules) == list(range(1001, 1010))
    assert core[record] == record


def test_a_step_forward_publishes_nothing_stale_and_resizes():
    core = Core()
    record = core.submit()
    core.advance(3)
    core.report(record, 30)
    core.step(10)
    assert list(core.schedules)[-3:] == [1005, 1014, 1015]
    agreement = core[record].agreement
    assert (agreement.instances, agreement.task.first_interval) == (170, 1016)
    assert core.of_kind(IntervalsBegun)[-1].late == 8


def test_a_step_of_years_takes_no_time_and_reports_the_breach():
    core = Core()
    record = core.submit()
    core.step(1e9)
    assert (core[record].status, core[record].reason.code) == (Status.EXPIRED, Code.BREACHED)


def test_intervals_advance_only_while_schedules_are_published():
    core = Core()
    core.advance(3)
    core.publishes = False
    core.advance(1)
    assert core.overview().advancing
    core.advance(1)
    assert not core.overview().advancing


@pytest.mark.parametrize("fits", [True, False])
def test_a_flapping_backbone_that_a_repair_does_not_use_costs_it_no_interval(fits):
    core = Core()
    record = core.submit("a1", "b1", expiry_s=8, instances=100)
    unused = {"north", "south"}.difference(record.agreement.task.path).pop()
    core.admits = False
    core.set_fault("a1", "relock")
    core.set_fault("a1", None)
    for fault in ["cut", None] * 3:
        if job := core.take_job():
            assert job.subject.first_interval == core.state.open_interval
            result = core.admitter.run(job)
            core.set_fault(unused, fault)
            rejection = replace(result, status=Status.REJECTED, agreement=None)
            core.controller.admission_done(result if fits else rejection, core.now_us)
    assert core[record].agreement.revision == 1 + fits
    core.admits = True
    core.settle()
    assert core[record].status is Status.ACCEPTED
    assert core[record].agreement.task.first_interval == 1003


@pytest.mark.parametrize("admission", Trigger)
def test_a_demand_that_ends_undecided_leaves_the_queue(admission):
    core = Core(admission=admission, max_waiting_per_node=2, max_waiting=2)
    core.admits = False
    for _ in range(10):
        core.controller.terminate(core.submit().id, "a1", core.now_us)
    assert core.overview().waiting == 0


def test_preparing_a_case_changes_nothing():
    core = Core()
    agreed = core.submit()
    core.saved()
    waiting = core.controller.submit(core.demand(), core.now_us)
    core.controller.set_fault("west", "cut", core.now_us)
    before = dict(core.state.ledger.records), list(core.state.events)
    for case in Repair(agreed.id), NewDemand(waiting.id), Quotation(1, core.demand()):
        assert isinstance(case.prepare(core.state, core.now_us), Reason)
    assert (core.state.ledger.records, core.state.events) == before
