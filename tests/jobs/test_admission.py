from collections import Counter
from dataclasses import replace
from random import Random

import numpy as np
import pytest
from scipy.stats import binom

from arqond.jobs.admission import Admitter
from arqond.model.booking import Booking
from arqond.model.demand import Demand, Status
from arqond.model.jobs import AdmissionJob, Limit, MakeWay, PlanSetup, Proposal
from arqond.model.network import Route
from arqond.model.reason import Code
from arqond.model.settings import PolicyName, Settings
from arqond.model.spans import FOREVER
from arqond.model.task import Task, TaskKind
from arqond.model.time import DAY_US, SECOND_US
from tests.support.plans import check_calendar
from tests.support.schedules import PARTITION

T = 10 * SECOND_US
FIRST = 3
WAYS = [["I1"], ["I2"], ["I4"], ["I1 J1 I2", "I1 J2 I2"], ["I4 J4 I5"], ["I1 J1 B J3 I3"]]

pytestmark = pytest.mark.parametrize("policy", PolicyName)


def proposal(id=1, instances=100, intervals=10, ways=("I1",), ends="ab", rate_hz=100.0, **terms):
    terms = {"pairs": 1, "window_us": 100_000, "minsep_us": 0} | terms
    expiry_us = (FIRST + intervals) * T
    demand = Demand(*ends, min_fidelity=0.5, instances=instances, expiry_us=expiry_us, **terms)
    routes = tuple(Route((ends[0], *way.split(), ends[1]), rate_hz, 0.9, 2000) for way in ways)
    return Proposal(
        id, 0, demand, routes, instances, 1e-5, FIRST, FIRST + intervals - 1, offers=True
    )


def on_terms(original, expiry_us, instances):
    demand = replace(original.demand, expiry_us=expiry_us, instances=instances)
    return replace(original, demand=demand, instances=instances, last_interval=expiry_us // T - 1)


def in_window(original, first, last):
    demand = replace(original.demand, start_us=first * T, expiry_us=(last + 1) * T)
    return replace(original, demand=demand, first_interval=first, last_interval=last)


def calibration(duration_us, *components):
    task = Task(-1, components, duration_us, 0, 1, 0, FOREVER, TaskKind.CALIBRATION)
    return MakeWay(Booking(task, np.array([T - duration_us])), ())


class Desk:
    """The controller's side: the plan that counts, made from the results alone."""

    def __init__(self, policy, plan=(), **settings):
        self.plan, self._corrections, self._admitter = dict(plan), dict(plan), Admitter()
        self._setup = PlanSetup(Settings(T, policy=policy, **settings), PARTITION)

    def quote(self, subject):
        result = self._admitter.run(AdmissionJob(self._setup, self._corrections, subject))
        self._setup, self._corrections = None, {id: self.plan.get(id) for id in result.bookings}
        return result

    def admit(self, subject):
        result = self.quote(subject)
        self.plan |= result.bookings
        self._corrections = {}
        return result

    def remove(self, id):
        del self.plan[id]
        self._corrections[id] = None


def random_subject(rng, id):
    subject = proposal(
        id,
        rng.randint(1, 900),
        rng.randint(2, 12),
        rng.choice(WAYS),
        rng.sample("abcdefgh", 2),
        rng.uniform(40, 200),
        pairs=rng.choice([1, 1, 2, 6]),
        minsep_us=rng.choice([0, rng.randrange(100_000)]),
    )
    return in_window(
        subject, first := FIRST + rng.choice([0, 0, 2, 5]), subject.last_interval + first - FIRST
    )


def outline(result):
    moved = {
        id: [(p.first, p.last, *p.starts_us) for p in b.pieces] for id, b in result.bookings.items()
    }
    return result.status, result.agreement, result.reason, moved


@pytest.mark.parametrize("seed", range(2))
def test_random_demands_keep_the_rules_and_every_offer_is_good(policy, seed):
    rng, desk, seen = Random(seed), Desk(policy), Counter()
    desk.admit(calibration(T // 10, "I1", "a"))
    for _ in range(150):
        if desk.plan and rng.random() < 0.2:
            desk.remove(rng.choice([id for id in desk.plan if id > 0] or [-1]))
        subject = random_subject(rng, rng.randint(1, 100))
        others = {id: each.task for id, each in desk.plan.items() if id != subject.id}
        rebuilt = Desk(policy, rng.sample(list(desk.plan.items()), len(desk.plan)))
        result = desk.admit(subject)
        assert outline(rebuilt.admit(subject)) == outline(result)
        assert all(desk.plan[id].task == task for id, task in others.items())
        check_calendar(desk.plan.values(), T, rng.sample(range(FIRST, 20), 4))
        seen[result.status] += 1
        if agreement := result.agreement:
            task = desk.plan[subject.id].task
            assert task == agreement.task and task.path == agreement.route.path
            window = range(subject.first_interval, subject.last_interval + 1)
            served = sum(map(task.covers, window))
            assert served == task.served_intervals
            seen["paused"] += served < len(window)
            trials = task.allocation * served
            assert binom.cdf(subject.instances - 1, trials, agreement.probability) < 1e-5
        for offer in result.reason.offers if result.reason else ():
            seen["later" if offer.instances == subject.instances else "fewer"] += 1
            offered = on_terms(subject, offer.expiry_us, offer.instances)
            assert desk.quote(offered).status is Status.ACCEPTED
        if result.reason and (start_us := result.reason.earliest_start_us):
            seen["other window"] += 1
            later = in_window(subject, start_us // T, result.reason.earliest_expiry_us // T - 1)
            assert desk.quote(later).status is Status.ACCEPTED
    is_packed = policy is PolicyName.PACKED
    assert (seen["paused"] > 0, seen["other window"] > 5) == (is_packed, is_packed)
    assert min(seen[key] for key in (Status.ACCEPTED, Status.REJECTED, "later", "fewer")) > 5


def test_a_rejection_names_the_bottleneck_and_offers_only_if_asked(policy):
    desk = Desk(policy)
    desk.admit(calibration(T * 9 // 10, "I1"))
    reason = desk.admit(proposal(instances=1000)).reason
    assert (reason.code, reason.bottleneck, reason.load) == (Code.NO_CAPACITY, "I1", 0.9)
    assert "I1" in reason.message and "90%" in reason.message
    later, fewer = reason.offers
    assert later.instances == 1000 and 13 * T < later.expiry_us <= 53 * T
    assert fewer.expiry_us == 13 * T and 200 <= fewer.instances < 1000
    assert desk.admit(replace(proposal(instances=1000), offers=False)).reason.offers == ()


def test_a_replacement_counts_the_old_room_as_free_and_fails_without_harm(policy):
    desk = Desk(policy)
    assert desk.admit(proposal(instances=3000)).agreement
    assert desk.admit(proposal(2, instances=300)).agreement
    assert desk.admit(replace(proposal(instances=3200), revision=1)).agreement.revision == 1
    desk.admit(proposal(3, instances=500))
    assert desk.admit(proposal(2, instances=3200)).status is Status.REJECTED
    assert desk.admit(proposal(4, instances=3200)).status is Status.REJECTED
    assert desk.plan[2].task.allocation < desk.plan[1].task.allocation


@pytest.mark.parametrize("intervals", [-2, 0, 1])
def test_an_expiry_that_is_too_soon_is_told_the_earliest(policy, intervals):
    subject = proposal(instances=20_000, intervals=intervals, ways=WAYS[3])
    slow, fast = subject.routes
    subject = replace(subject, routes=(replace(slow, rate_hz=10.0), fast))
    result = Desk(policy).admit(subject)
    assert (result.status, result.reason.code) == (Status.FAILED, Code.EXPIRY_TOO_SOON)
    earliest_us = result.reason.earliest_expiry_us
    assert Desk(policy).admit(on_terms(subject, earliest_us, 20_000)).agreement
    assert Desk(policy).admit(on_terms(subject, earliest_us - 1, 20_000)).status is Status.FAILED


@pytest.mark.parametrize(
    ("subject", "code"),
    [
        (proposal(minsep_us=T), Code.ATTEMPT_TOO_LONG),
        (proposal(minsep_us=DAY_US, intervals=0), Code.ATTEMPT_TOO_LONG),
        (proposal(pairs=100, window_us=1), Code.RATE_TOO_LOW),
        (proposal(rate_hz=1e-300), Code.RATE_TOO_LOW),
        (proposal(instances=10**9, rate_hz=1e9), Code.EXPIRY_TOO_SOON),
    ],
)
def test_what_no_plan_could_hold_fails(policy, subject, code):
    result = Desk(policy).admit(subject)
    assert (result.status, result.reason.code, result.bookings) == (Status.FAILED, code, {})


def test_a_limit_holds_for_the_task_and_its_offers(policy):
    desk = Desk(policy)
    subject = replace(proposal(instances=1000, ways=WAYS[3]), limits=(Limit(("a",), T // 10),))
    reason = desk.admit(subject).reason
    assert (reason.code, reason.bottleneck, len(reason.offers)) == (Code.SHARE_EXCEEDED, "I1", 2)
    for offer in reason.offers:
        agreement = desk.quote(on_terms(subject, offer.expiry_us, offer.instances)).agreement
        assert agreement.task.busy_us <= T // 10


def test_the_plan_stays_within_the_cap_on_attempts(policy):
    desk = Desk(policy, max_attempts=100)
    results = [desk.admit(proposal(id, instances=200, rate_hz=1e4)) for id in range(1, 7)]
    assert 75 < sum(each.task.allocation for each in desk.plan.values()) <= 100
    reason = results[-1].reason
    assert reason.code is Code.NO_CAPACITY and "100 attempts" in reason.message
    assert desk.admit(proposal(1, instances=200, rate_hz=1e4)).agreement
    desk.remove(1)
    assert desk.admit(proposal(7, instances=200, rate_hz=1e4)).agreement


def test_a_setup_starts_from_an_empty_plan_and_the_first_job_needs_one(policy):
    admitter, setup = Admitter(), PlanSetup(Settings(T, policy=policy), PARTITION)
    with pytest.raises(ValueError, match="setup"):
        admitter.run(AdmissionJob(None, {}, proposal()))
    assert admitter.run(AdmissionJob(setup, {}, calibration(T, "a"))).status is Status.ACCEPTED
    assert admitter.run(AdmissionJob(None, {}, proposal())).status is Status.REJECTED
    assert admitter.run(AdmissionJob(setup, {}, proposal())).status is Status.ACCEPTED


def test_demands_that_made_way_go_back_only_within_the_urgent_ones_share(policy):
    desk, limit = Desk(policy), Limit(("a", "c"), T // 2, "optics")
    old = proposal(1, instances=1500, ends="cd")
    urgent = replace(proposal(2, instances=1500), limits=(limit,))
    assert desk.admit(old).agreement
    assert desk.quote(urgent).reason.code is Code.SHARE_EXCEEDED
    result = desk.admit(MakeWay(urgent, (old,)))
    assert result.agreement and result.revisions == {1: None}


def test_an_urgent_demand_that_is_rejected_gets_offers(policy):
    urgent = replace(proposal(2, instances=1500), limits=(Limit(("a",), T // 10, None),))
    result = Desk(policy).admit(MakeWay(replace(urgent, offers=True), ()))
    assert result.reason.code is Code.SHARE_EXCEEDED and result.reason.offers
