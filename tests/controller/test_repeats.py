"""A second submission is answered with the first only if the first's promise covers it."""

from dataclasses import replace

import pytest

from arqond.controller.demands import MAX_KEYS
from arqond.daemon.store.rows import RECORD
from arqond.model.reason import Code, Refusal
from arqond.model.time import DAY_US, SECOND_US
from tests.support.core import EPOCH_US, Core


def at(seconds):
    return EPOCH_US + round(seconds * SECOND_US)


def submit(core, key, *ends, **terms):
    record = core.controller.submit(core.demand(*ends, session="s", **terms), core.now_us, key)
    core.settle()
    return record


@pytest.mark.parametrize(
    ("first", "second", "why_not"),
    [
        ({"expiry_s": 600}, {"expiry_s": 6000}, None),
        ({"expiry_s": 600}, {"expiry_s": 550}, None),
        ({"expiry_s": 600}, {"expiry_s": 540}, "expires 60.0 s after"),
        ({"expiry_s": 7200}, {"expiry_s": 6900}, None),
        ({"expiry_s": 7200}, {"expiry_s": 6899}, "expires 301.0 s after"),
        ({"expiry_s": 8}, {"expiry_s": 7}, None),
        ({"expiry_s": 8}, {"expiry_s": 6.9}, "expires 1.1 s after"),
        ({}, {"start_us": EPOCH_US + DAY_US, "expiry_s": 90_000}, "starts 86,400.0 s before"),
        ({}, {"start_us": at(2)}, None),
        ({}, {"start_us": at(5)}, "starts 5.0 s before"),
        ({"start_us": at(10)}, {}, None),
        ({"start_us": at(10)}, {"start_us": 0}, None),
        ({"start_us": at(10)}, {"start_us": at(11.5)}, None),
        ({"start_us": at(10)}, {"start_us": at(15)}, "starts 5.0 s before"),
        ({}, {"service_error": 0.1}, None),
        ({}, {"service_error": 1e-9}, "larger chance .* 1e-05"),
        ({"service_error": 0.1}, {}, "larger chance .* 0.1"),
        ({}, {"service_error": 7.0}, "service_error is 7.0"),
        ({}, {"instances": 7}, "differs in its count"),
    ],
)
@pytest.mark.parametrize("ends", [("a1", "a2"), ("a2", "a1")])
def test_a_second_submission(ends, first, second, why_not):
    core = Core()
    record = submit(core, ("a1", "first"), **first)
    assert core[record].agreement
    if why_not:
        with pytest.raises(Refusal, match=why_not) as refused:
            submit(core, (ends[0], "second"), *ends, **second)
        assert refused.value.code is Code.SESSION_CONFLICT
    else:
        assert submit(core, (ends[0], "second"), *ends, **second).id == record.id
    assert list(core.controller.view.records) == [record.id]


def test_a_start_that_has_passed_never_conflicts():
    core = Core()
    record = submit(core, ("a1", "first"))
    core.advance(10)
    assert submit(core, ("a2", "second"), "a2", "a1", start_us=at(9)).id == record.id


def test_the_slack_shrinks_with_the_time_left_but_not_for_a_repeat():
    core = Core()
    record = submit(core, ("a1", "first"), expiry_s=100)
    second = core.demand(session="s", expiry_s=95)
    assert core.controller.submit(second, core.now_us, ("a1", "second")).id == record.id
    core.advance(90, step_s=1)
    assert core.controller.submit(second, core.now_us, ("a1", "second")).id == record.id
    with pytest.raises(Refusal, match=r"expires 5\.0 s after"):
        core.controller.submit(second, core.now_us, ("a1", "third"))


def test_every_key_still_finds_its_demand_after_its_end_and_a_restart():
    core = Core()
    keys = [("a1", "one"), ("a1", "two"), ("a2", "one"), ("a2", "two"), ("operator op", "one")]
    demand = core.demand(session="s")
    ids = {core.controller.submit(demand, core.now_us, key).id for key in keys}
    core.controller.terminate(*ids, None, core.now_us)
    saved = core.saved()
    core.start(replace(saved, records=[RECORD.validate_json(RECORD.dump_json(*saved.records))]))
    assert {core.controller.submit(demand, core.now_us, key).id for key in keys} == ids
    with pytest.raises(Refusal) as refused:
        submit(core, keys[-1], start_us=EPOCH_US + DAY_US, expiry_s=90_000)
    assert refused.value.code is Code.KEY_CONFLICT


def test_a_key_past_the_limit_is_refused_and_shuts_no_one_else_out():
    core = Core()
    for number in range(MAX_KEYS):
        submit(core, ("a1", str(number)))
    with pytest.raises(Refusal, match="1,000 of your keys"):
        submit(core, ("a1", "one more"))
    assert submit(core, ("a1", "7")).id == submit(core, ("a2", "one"), "a2", "a1").id == 1
