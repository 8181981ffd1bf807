"""The tests' own measure of the host's stalls excuses what it should, and no more."""

import time

import pytest

from tests.support.stalls import pause


def test_a_stall_is_measured_once_and_explains_only_the_deadlines_near_it(stalls):
    began_s = time.time()
    pause([stalls.pid], 0.6)
    ended_s = time.time()
    assert 0.3 <= stalls.lost_s(began_s, ended_s, disk=False) <= ended_s - began_s + 1e-3
    assert stalls.could_delay(began_s, ended_s, allowed_s=0.5)
    assert not stalls.explain(began_s - 1000, allowed_s=0.5)
    assert not stalls.could_delay(began_s, ended_s, allowed_s=1000)


def test_a_trial_is_repeated_only_after_a_stall(stalls):
    tries = []

    def stalled_once():
        tries.append(None)
        if len(tries) == 1:
            pause([stalls.pid], 0.3)
        assert len(tries) > 1

    stalls.retry(stalled_once, allowed_s=0.2)
    tries.clear()
    with pytest.raises(AssertionError):
        stalls.retry(stalled_once, allowed_s=1000)
