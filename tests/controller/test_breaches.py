"""A demand whose whole revision does not fit runs where it can, and has the first claim on room."""

from dataclasses import replace

import pytest
from scipy.stats import binom

from arqond.controller.events import Answered, BookingRefused
from arqond.demands.record import HISTORY_KEPT
from arqond.model.demand import UNCOUNTED, Status
from arqond.model.network import Backbone, EndNode, Junction, Network
from arqond.model.reason import Code
from arqond.model.settings import PolicyName
from arqond.model.time import SECOND_US
from arqond.network.drift import Measurement
from tests.support.core import TWINS, Core, at, state_of

BREACHED = Status.ACCEPTED, Code.BREACHED
SLOW_TWIN = replace(
    TWINS, backbones={**TWINS.backbones, "south": Backbone(("jw", "je"), 100, 0.97, 3000)}
)
TWIN_JUNCTIONS = replace(
    TWINS,
    junctions={name: Junction(("west", "east"), 0.9) for name in ("north", "south")},
    backbones={},
)
TWIN_EGIS = replace(
    TWINS,
    egis=dict.fromkeys(("north", "south"), TWINS.egis["west"]),
    junctions={},
    backbones={},
    end_nodes=dict.fromkeys(
        TWINS.end_nodes, replace(TWINS.end_nodes["a1"], egis=("north", "south"))
    ),
)


def share_of(share):
    return {"stream": True, "share": share, "instances": UNCOUNTED, "minsep_us": 0}


def fill(core, *ends, **terms):
    records = []
    while (record := core.submit(*ends, **terms)).agreement:
        records.append(record)
    return records


def on_north(core, submit):
    core.set_fault("south", "off")
    submitted = submit()
    core.set_fault("south", None)
    return submitted


def relock(core, seconds, component="west"):
    core.set_fault(component, "relock")
    core.advance(seconds, step_s=1)
    core.set_fault(component, None)


@pytest.mark.parametrize("policy", PolicyName)
@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize(
    "network", [TWINS, SLOW_TWIN, TWIN_JUNCTIONS, TWIN_EGIS], ids=["equal", "slow", "joint", "egi"]
)
def test_a_full_path_fails_beside_an_idle_twin_and_all_run_on(policy, network, stream):
    core = Core(network, policy=policy)
    terms = {"instances": 700, "expiry_s": 40, "stream": stream}
    records = on_north(core, lambda: fill(core, "a1", "b1", **terms))
    core.leap_to(12)
    core.set_fault("north", "cut")
    moved = [core[each] for each in records]
    core.advance(1)
    assert len(moved) > 3 and any(each.is_breached for each in moved)
    for record in moved:
        agreement, task = record.agreement, record.agreement.task
        assert record.status is Status.ACCEPTED and "south" in task.path
        assert core.attempts(record, task.first_interval) == task.allocation > 0
        assert record.is_breached == (agreement.instances < 700)
        assert (record.reason.cause or record.reason.code) is Code.COMPONENT_DOWN
        if record.is_breached and not stream:
            trials = task.allocation * task.served_intervals
            misses = binom.cdf([agreement.instances - 1], trials, agreement.probability)
            assert agreement.instances > 0 and misses < agreement.service_error
    assert not core.of_kind(BookingRefused)


@pytest.mark.parametrize(
    "terms", [{"instances": 1800, "minsep_us": 0}, share_of(0.5)], ids=["count", "share"]
)
def test_it_takes_what_is_left_of_the_twin_and_goes_back_for_the_whole(terms, tmp_path):
    more = {f"{side}2": replace(TWINS.egis["west"], hub=side) for side in ("w", "e")}
    network = replace(
        TWINS,
        egis={**TWINS.egis, **more},
        junctions={
            "jw": Junction(("west", "w2"), 0.9, channels=2),
            "je": Junction(("east", "e2"), 0.9, channels=2),
        },
        end_nodes={
            **TWINS.end_nodes,
            **{f"at-{egi}": replace(TWINS.end_nodes["a1"], egis=(egi,)) for egi in more},
        },
    )
    core = Core(network)
    record = on_north(core, lambda: core.submit("a1", "b1", **terms))
    other = core.submit("at-w2", "at-e2", **share_of(0.8))
    core.set_fault("north", "cut")
    for _ in range(2):
        task = core[record].agreement.task
        assert state_of(core[record]) == BREACHED
        assert "south" in task.path and 170_000 < task.busy_us <= 200_000
        core.advance(1)
        assert core.attempts(record, core.state.closed) == task.allocation
        core.start(core.saved())
        core.settle()
    core.start_again(tmp_path)
    assert state_of(core[record]) == (Status.ACCEPTED, Code.PROMISE_RESTORED)
    assert "north" in core[record].agreement.task.path
    assert core[other] == other and not core.of_kind(BookingRefused)


def test_neither_a_drain_nor_a_risk_is_worth_a_breach(core):
    running = on_north(core, lambda: fill(core, "a1", "b1", instances=700, expiry_s=40))
    core.advance(12, step_s=1)
    core.controller.drain("north")
    core.advance(1)
    assert not any(core[each].is_without_promise for each in running)

    core = Core(SLOW_TWIN, policy=core.settings.policy)
    ahead = on_north(core, lambda: core.submit("a1", "b1", 40, instances=1800, start_us=at(10)))
    core.set_fault("north", "cut")
    assert core[ahead].is_at_risk and core[ahead].agreement == ahead.agreement
    core.advance(8, step_s=1)
    assert state_of(core[ahead]) == BREACHED and "south" in core[ahead].agreement.task.path


@pytest.mark.parametrize("trouble", ["drained", "collapsed"])
def test_it_does_not_give_up_its_room_for_a_twin_that_is_of_no_use(core, trouble):
    record = on_north(core, lambda: core.submit("a1", "b1", instances=1800))
    if trouble == "drained":
        core.controller.drain("south")
    else:
        core.controller.measure_link("south", Measurement(1000, 10**9))
    core.set_fault("north", "cut")
    assert (core[record].status, core[record].agreement) == (Status.SUSPENDED, record.agreement)


def test_an_answer_that_falls_short_is_refused_unless_it_is_told_as_a_breach():
    core = Core(SLOW_TWIN)
    record = on_north(core, lambda: core.submit("a1", "b1", instances=1800))
    core.admits = False
    core.set_fault("north", "cut")
    honest = core.admitter.run(core.take_job())
    boast = replace(honest.agreement, instances=2 * honest.agreement.instances)
    for lie in replace(honest, reason=None), replace(honest, agreement=boast):
        core.controller.admission_done(lie, core.now_us)
        core.take_job()
    assert ["rule 4" in str(each) for each in core.of_kind(BookingRefused)] == [True] * 2
    assert core[record].agreement == record.agreement


def out_of_reach(policy, grace_s=10):
    """On a link that has fallen to a quarter of its rate."""
    core = Core(policy=policy, suspension_grace_us=grace_s * SECOND_US)
    record = core.submit(instances=15_000, expiry_s=100, minsep_us=0)
    slow_down(core, 100)
    return core, record


def slow_down(core, rate_hz):
    assert core.controller.measure_link("west", Measurement(rate_hz * 10**4, 10**10))
    core.settle()


@pytest.mark.parametrize("policy", PolicyName)
def test_out_of_reach_it_keeps_its_room_and_is_restored_if_the_cause_passes(policy):
    core, record = out_of_reach(policy)
    core.advance(5, step_s=1)
    assert state_of(core[record]) == BREACHED
    assert core.attempts(record, core.state.closed) == record.agreement.task.allocation
    slow_down(core, 400)
    assert state_of(core[record]) == (Status.ACCEPTED, Code.PROMISE_RESTORED)
    core.advance(6, step_s=1)
    slow_down(core, 100)
    assert state_of(core[record]) == BREACHED, "a promise that held again earns a new grace"


@pytest.mark.parametrize("policy", PolicyName)
def test_the_grace_outlasts_a_restart_and_no_fault_renews_it(policy, tmp_path):
    core, record = out_of_reach(policy)
    core.advance(4, step_s=1)
    for _ in range(HISTORY_KEPT):
        relock(core, 0)
    core.start_again(tmp_path)
    core.advance(5, step_s=1)
    assert state_of(core[record]) == BREACHED
    core.advance(1)
    assert state_of(core[record]) == (Status.CANCELLED, Code.CANNOT_RESIZE)
    assert core[record].reason.cause and not core.state.calendar.bookings


def test_with_no_grace_it_is_cancelled_at_once():
    core, record = out_of_reach(PolicyName.PACKED, grace_s=0)
    assert state_of(core[record]) == (Status.CANCELLED, Code.CANNOT_RESIZE)
    assert core[record].reason.cause is Code.CAPABILITIES_CHANGED


def test_one_that_catches_up_within_the_grace_is_not_cancelled():
    core, record = out_of_reach(PolicyName.PACKED)
    core.submit("a3", "a2", **share_of(0.3), expiry_s=100)
    core.report(record, 11_700)
    core.advance(12, step_s=1)
    assert core[record].status is Status.ACCEPTED


def crowded(away_s=10, **settings):
    """A relock of its end node has cost one demand some of its time, on a link that is full."""
    core = Core(suspension_grace_us=20 * SECOND_US, **settings)
    record = core.submit(instances=1500, expiry_s=60)
    others = [
        each
        for instances in (1500, 150, 20)
        for each in fill(core, "a3", "a2", instances=instances, expiry_s=60)
    ]
    relock(core, away_s, "a1")
    assert state_of(core[record]) == BREACHED
    return core, record, others


def test_one_that_was_within_reach_at_the_fault_runs_to_its_expiry():
    core, record, _ = crowded(away_s=6)
    core.leap_to(50)
    core.advance(1)
    assert state_of(core[record]) == BREACHED


@pytest.mark.parametrize("policy", PolicyName)
@pytest.mark.parametrize("rival", ["submit", "quote", "amend"])
def test_room_that_comes_free_goes_to_the_breached_first(policy, rival):
    core, record, (leaving, staying, *_) = crowded(policy=policy)
    controller, now_us = core.controller, core.now_us
    demand = replace(leaving.demand, instances=1150)
    controller.terminate(leaving.id, None, now_us)
    if rival == "amend":
        controller.amend(staying.id, instances=2400)
    else:
        asked = getattr(controller, rival)(demand, now_us)
    core.settle()
    assert state_of(core[record]) == (Status.ACCEPTED, Code.PROMISE_RESTORED)
    answer = core[asked] if rival == "submit" else core.of_kind(Answered)[-1].result
    assert answer.status is Status.REJECTED


@pytest.mark.parametrize(("slows", "status"), [(False, Status.ACCEPTED), (True, Status.REJECTED)])
def test_no_new_demand_queues_for_room_that_a_breached_one_waits_for(slows, status):
    core = Core()
    record = core.submit(instances=700, expiry_s=12, minsep_us=0)
    fill(core, "a3", "a2", instances=60, expiry_s=12, minsep_us=0)
    if slows:
        slow_down(core, 300)
        assert core[record].is_breached
    assert core.submit("a3", "a2", instances=1500, expiry_s=60, minsep_us=0).status is status


@pytest.mark.parametrize("policy", PolicyName)
def test_it_gathers_room_that_comes_free_in_small_pieces(policy):
    core = Core(policy=policy)
    record = core.submit(instances=4000, expiry_s=60, minsep_us=0)
    others = fill(core, "a3", "a2", instances=400, expiry_s=60, minsep_us=0)
    relock(core, 20, "a1")
    sizes_us = []
    while core[record].is_breached:
        core.controller.terminate(others.pop().id, None, core.now_us)
        newcomer = core.submit("a3", "a2", instances=250, expiry_s=40, minsep_us=0)
        assert not (core[record].is_breached and newcomer.agreement)
        sizes_us.append(core[record].agreement.task.busy_us)
    assert len(sizes_us) > 2 and sizes_us == sorted(sizes_us)
    assert core[record].reason.code is Code.PROMISE_RESTORED


@pytest.mark.parametrize("policy", PolicyName)
def test_a_breached_demand_has_the_bonus_time_first(policy):
    core = Core(policy=policy, bonus=True)
    record = core.submit(instances=3000, expiry_s=40, minsep_us=0)
    other = core.submit("a3", "a2", instances=9000, expiry_s=300, minsep_us=0)
    relock(core, 30, "a1")
    core.advance(1)
    assert state_of(core[record]) == BREACHED
    schedule = core.schedules[core.state.closed]
    bonus_us = dict(zip((it.id for it in schedule.tasks), schedule.bonus_us_by_task(), strict=True))
    assert bonus_us[record.id] > 20 * bonus_us[other.id]


@pytest.mark.parametrize("south_hz", [300, 150])
def test_the_first_to_move_leave_room_on_the_twin_for_the_rest(south_hz):
    """The backbone alone is full, and nothing is reported, so whole revisions are larger."""
    egis = {f"{side}{n}": TWINS.egis["west"] for side in "we" for n in range(4)}
    core = Core(
        Network(
            egis,
            {f"j{s}": Junction(tuple(e for e in egis if e[0] == s), 0.9, 4) for s in "we"},
            TWINS.backbones | {"south": replace(TWINS.backbones["south"], rate_hz=south_hz)},
            {f"at-{egi}": EndNode((egi,)) for egi in egis},
        )
    )

    def submit():
        asked = (
            core.submit(f"at-w{n % 4}", f"at-e{n % 4}", instances=400, expiry_s=60)
            for n in range(20)
        )
        return [record for record in asked if record.agreement]

    records = on_north(core, submit)
    core.advance(12, 1)
    core.set_fault("north", "cut")
    assert 10 < len(records) < 20
    assert {(core[r].status, core[r].agreement.task.path[3]) for r in records} == {
        (Status.ACCEPTED, "south")
    }


def test_a_demand_that_has_recovered_is_not_cancelled_as_its_expiry_nears():
    core = Core(suspension_grace_us=10 * SECOND_US)
    record = core.submit(instances=3000, expiry_s=50, minsep_us=0)
    for share in (0.2, 0.05, 0.01):
        fill(core, "a3", "a2", **share_of(share), expiry_s=50)
    packets = 0

    def run(seconds, speed=1):
        nonlocal packets
        for _ in range(seconds):
            interval = core.now_us // SECOND_US
            core.step(1)
            if interval in core.schedules:
                packets += speed * core.attempts(record, interval) * record.agreement.probability
            core.report(record, int(packets))

    run(3)
    slow_down(core, 100)
    run(1, 0.25)
    assert core[record].notice
    slow_down(core, 400)
    run(46)
    assert core[record].status is Status.SATISFIED
