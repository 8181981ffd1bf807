import re
from dataclasses import replace

import pytest

from arqond.controller.events import Answered
from arqond.model.demand import Status
from arqond.model.network import EndNode
from arqond.model.reason import Code, Refusal
from arqond.model.settings import PolicyName, Trigger
from arqond.model.time import DAY_US, SECOND_US
from tests.support.core import EPOCH_US, TWINS, Core


@pytest.mark.parametrize(
    ("terms", "code"),
    [
        ({"destination": "nobody"}, Code.UNKNOWN_END_NODE),
        ({"source": "west"}, Code.UNKNOWN_END_NODE),
        ({"destination": "a1"}, Code.SAME_END_NODE),
        ({"capability_version": 1}, Code.STALE_CAPABILITIES),
        ({"pairs": 0}, Code.BAD_PAIRS),
        ({"pairs": 101}, Code.BAD_PAIRS),
        ({"window_us": 0}, Code.BAD_WINDOW),
        ({"min_fidelity": 1.1}, Code.BAD_FIDELITY),
        ({"minsep_us": -1}, Code.BAD_MINSEP),
        ({"instances": 0}, Code.BAD_INSTANCES),
        ({"service_error": 0.0}, Code.BAD_SERVICE_ERROR),
        ({"service_error": 0.9}, Code.BAD_SERVICE_ERROR),
        ({"start_us": EPOCH_US + 91 * DAY_US, "expiry_s": 1e7}, Code.START_TOO_LATE),
        ({"expiry_s": -5}, Code.EXPIRY_TOO_SOON),
        ({"start_us": EPOCH_US + 40 * SECOND_US}, Code.START_TOO_LATE),
        ({"expiry_s": 1e9}, Code.EXPIRY_TOO_LATE),
        ({"min_fidelity": 0.99}, Code.FIDELITY_UNREACHABLE),
        ({"pairs": 100, "window_us": 10}, Code.RATE_TOO_LOW),
        ({"minsep_us": 2 * SECOND_US}, Code.ATTEMPT_TOO_LONG),
    ],
)
def test_each_check_has_its_own_code(terms, code):
    record = Core().submit(**terms)
    assert (record.status, record.reason.code) == (Status.FAILED, code)


def test_an_end_node_or_a_path_that_is_down_fails_the_demand():
    core = Core()
    core.set_fault("a2", "rebooting")
    assert core.submit().reason.code is Code.END_NODE_UNAVAILABLE
    core.set_fault("jw", "unplugged")
    assert core.submit("a1", "b1").reason.code is Code.NO_PATH


def test_a_server_chooses_whom_it_serves():
    picky = {**TWINS.end_nodes, "a2": EndNode(("west",), accept_from=("a3",))}
    core = Core(replace(TWINS, end_nodes=picky))
    assert core.submit("a1", "a2").reason.code is Code.PEER_REFUSES
    assert core.submit("a3", "a2").status is Status.ACCEPTED


@pytest.mark.parametrize("policy", PolicyName)
@pytest.mark.parametrize("instances", [1, 5000])
def test_the_earliest_expiry_is_the_first_that_works(policy, instances):
    core = Core(policy=policy)
    earliest_us = core.submit(expiry_s=1, instances=instances).reason.earliest_expiry_us
    assert core.submit(expiry_us=earliest_us - 1, instances=instances).status is Status.FAILED
    assert core.submit(expiry_us=earliest_us, instances=instances).status is Status.ACCEPTED


def test_a_capability_version_goes_stale_only_for_its_own_pair():
    core = Core()
    local, far = (core.state.network_manager.version("a1", other) for other in ("a2", "b1"))
    assert core.state.network_manager.version("b1", "a1") == far
    core.set_fault("north", "cut")
    assert core.submit(capability_version=local).status is Status.ACCEPTED
    assert core.submit("a1", "b1", capability_version=far).reason.code is Code.STALE_CAPABILITIES


def test_an_agreement_covers_whole_intervals_from_the_open_one_to_the_expiry():
    core = Core()
    core.advance(0.5)
    task = core.submit(expiry_s=10).agreement.task
    assert (task.first_interval, task.last_interval) == (1003, 1009)


def test_a_reservation_is_scheduled_only_from_its_start():
    core = Core()
    record = core.submit(start_us=EPOCH_US + 9_500_000)
    core.advance(10)
    assert core.attempts(record, 1009) == 0
    assert core.attempts(record, 1010) == record.agreement.task.allocation


def test_a_key_makes_submitting_idempotent():
    core = Core()
    submit, demand = core.controller.submit, core.demand()
    first = submit(demand, core.now_us, ("a1", "k"))
    assert submit(demand, core.now_us, ("a1", "k")) == first
    assert submit(demand, core.now_us, ("a3", "k")).id != first.id
    with pytest.raises(Refusal) as refused:
        submit(replace(demand, expiry_us=demand.expiry_us + 1), core.now_us, ("a1", "k"))
    assert refused.value.code is Code.KEY_CONFLICT


def test_one_pair_and_session_is_one_demand():
    core = Core()
    submit = core.controller.submit
    first = submit(core.demand(session="s"), core.now_us, ("a1", "k"))
    other_end = core.demand("a2", "a1", session="s", expiry_s=31)
    assert submit(other_end, core.now_us, ("a2", "k")).id == first.id
    with pytest.raises(Refusal) as refused:
        core.submit(session="s", pairs=2)
    assert refused.value.code is Code.SESSION_CONFLICT
    core.controller.terminate(first.id, "a2", core.now_us)
    assert submit(other_end, core.now_us, ("a2", "k")).id == first.id
    assert core.submit(session="s").id != first.id


def test_admission_by_interval_decides_alike_but_later():
    decisions = {}
    for trigger in Trigger:
        core = Core(admission=trigger)
        records = [core.submit(instances=2000) for _ in range(8)]
        assert records[0].status.decided == (trigger is Trigger.IMMEDIATE)
        core.advance(0.75)
        decisions[trigger] = [(core[each].status, core[each].agreement) for each in records]
    assert decisions[Trigger.IMMEDIATE] == decisions[Trigger.INTERVAL]
    assert {status for status, _ in decisions[trigger]} == {Status.ACCEPTED, Status.REJECTED}


@pytest.mark.parametrize("policy", PolicyName)
def test_a_quote_foretells_the_decision_and_books_nothing(policy):
    quoting, plain = Core(policy=policy), Core(policy=policy)
    for instances in (1500, 300, 2000, 40, 2000, 900):
        quoting.controller.quote(quoting.demand(instances=instances), quoting.now_us)
        quoting.settle()
        quote = quoting.of_kind(Answered)[-1].result
        record = quoting.submit(instances=instances)
        assert record == plain.submit(instances=instances)
        assert (quote.status, quote.reason) == (record.status, record.reason)
        if record.agreement:
            assert replace(quote.agreement.task, id=record.id) == record.agreement.task
    assert quoting.overview().demands["rejected"]


def test_one_end_node_cannot_reserve_more_than_its_share():
    core = Core(max_share=0.3)
    statuses = [core.submit(instances=600) for _ in range(5)]
    assert statuses[-1].reason.code is Code.SHARE_EXCEEDED
    assert 0 < core.overview().busy_us["west"] <= 0.3 * SECOND_US
    assert core.submit("a3", "a2", instances=600).status is Status.ACCEPTED


@pytest.mark.parametrize(
    ("limit", "code"),
    [
        ("max_live_per_node", Code.TOO_MANY_DEMANDS),
        ("max_waiting_per_node", Code.QUEUE_FULL),
        ("max_waiting", Code.QUEUE_FULL),
    ],
)
def test_past_a_limit_a_demand_is_refused_and_leaves_no_trace(limit, code):
    core = Core(**{limit: 2})
    core.admits = False
    core.controller.submit(core.demand(), core.now_us)
    core.controller.submit(core.demand(), core.now_us)
    with pytest.raises(Refusal) as refused:
        core.submit()
    assert refused.value.code is code
    assert list(core.state.ledger.records) == [1, 2]


def test_an_expiry_that_is_too_soon_is_told_in_days_with_a_count_that_fits(core):
    message = core.submit(instances=10**8, expiry_s=60).reason.message
    found = re.search(r"needs about \d[\d.]* days, but only \d+ s .*\(([\d,]+) would fit", message)
    assert found, message
    fits = int(found[1].replace(",", ""))
    assert core.submit(instances=round(1.11 * fits), expiry_s=60).status is Status.FAILED
    assert core.submit(instances=fits, expiry_s=60).status is Status.ACCEPTED
