"""What a quote, a counter-offer or an earliest expiry says comes true if it is followed at once."""

from itertools import product

import pytest

from arqond.controller.events import Answered
from arqond.model.demand import Status
from arqond.model.reason import Code, Refusal
from arqond.model.settings import Trigger
from arqond.model.time import SECOND_US
from tests.support.core import HEAVY, Core


def decide(core, **terms):
    record = core.submit(**terms)
    while not core[record].status.decided:
        core.advance(0.25)
    return core[record]


@pytest.mark.parametrize("admission", Trigger)
@pytest.mark.parametrize("max_share", [1, 0.8, 0.3])
def test_the_earliest_expiry_is_accepted_and_an_earlier_one_is_not(admission, max_share):
    for pairs, minsep_us, early_us in product([1, 2], [0, 2000], [0, SECOND_US]):
        core = Core(admission=admission, max_share=max_share, rate_margin=0.05)
        terms = {"pairs": pairs, "minsep_us": minsep_us, "instances": 3000}
        earliest_us = decide(core, expiry_s=3, **terms).reason.earliest_expiry_us
        again = decide(core, expiry_us=earliest_us - early_us, **terms)
        assert (again.status is Status.ACCEPTED) == (not early_us)


def test_an_attempt_longer_than_the_share_is_refused_for_the_share():
    core = Core(max_share=0.0005)
    earliest_us = core.submit(expiry_s=3).reason.earliest_expiry_us
    assert core.submit(expiry_us=earliest_us).reason.code is Code.SHARE_EXCEEDED


@pytest.mark.parametrize("admission", Trigger)
@pytest.mark.parametrize("which", [0, 1])
def test_a_counter_offer_is_accepted(admission, which):
    core = Core(admission=admission)
    assert decide(core, instances=HEAVY, minsep_us=0).agreement
    offer = decide(core, expiry_s=8, instances=400, minsep_us=0).reason.offers[which]
    assert decide(core, expiry_us=offer.expiry_us, instances=offer.instances, minsep_us=0).agreement


@pytest.mark.parametrize("admission", Trigger)
@pytest.mark.parametrize("into_interval_s", [0.5, 0.75])
def test_a_quote_gives_the_intervals_that_a_submission_gets(admission, into_interval_s):
    core = Core(admission=admission)
    core.advance(into_interval_s)
    core.controller.quote(core.demand(), core.now_us)
    core.settle()
    quoted, task = core.of_kind(Answered)[0].result.agreement.task, decide(core).agreement.task
    assert (quoted.first_interval, quoted.busy_us) == (task.first_interval, task.busy_us)


@pytest.mark.parametrize("code", [Code.TOO_MANY_DEMANDS, Code.STORAGE_FAILED])
def test_a_quote_is_refused_where_a_submission_is(code):
    core = Core(max_live_per_node=1)
    core.writes = code is not Code.STORAGE_FAILED
    core.submit()
    if core.writing:
        core.finish_write(succeeds=False)
    for ask in (core.controller.quote, core.controller.submit):
        with pytest.raises(Refusal) as refusal:
            ask(core.demand(), core.now_us)
        assert refusal.value.code is code
