import pytest

from arqond.model.settings import PolicyName
from tests.support.core import Core


@pytest.mark.parametrize("policy", PolicyName)
def test_only_packed_stops_bonus_attempts_once_the_published_ones_should_do(policy):
    core = Core(bonus=True, policy=policy)
    record = core.submit(instances=60)
    core.advance(3)
    first, *later = (sum(core.schedules[k].bonus) for k in (1003, 1004, 1005))
    assert first * record.agreement.probability > 60
    assert [count > 0 for count in later] == [policy is PolicyName.DIRECT] * 2


def test_bonus_attempts_return_if_the_packets_do_not_come():
    core = Core(bonus=True)
    core.submit(instances=60)
    core.advance(4)
    assert core.schedules[1006].bonus.any()


@pytest.mark.parametrize(("bonus", "status"), [(True, "rejected"), (False, "accepted")])
def test_a_new_demand_does_not_queue_long_behind_a_crowd(bonus, status):
    core = Core(bonus=bonus)
    while core.submit(instances=500, minsep_us=0).status == "accepted":
        pass
    assert core.submit(instances=1500, minsep_us=0, expiry_s=60).status == "rejected"
    assert core.submit(instances=3000, minsep_us=0, expiry_s=120).status == status
    assert core.submit(instances=15_000, minsep_us=0, expiry_s=600).status == "accepted"
