from itertools import combinations, pairwise
from math import lcm
from random import Random

import pytest

from arqond.model.network import Calibration
from arqond.model.time import SECOND_US
from arqond.scheduler.calibrations import Slot, timetable


def runs_of(slot, intervals):
    firsts = range(slot.phase - slot.every, intervals + slot.every, slot.every)
    return [k * slot.interval_us + start for k in firsts for start in slot.starts_us]


@pytest.mark.parametrize(
    ("interval_s", "share", "whole"),
    [(4, 1 / 30, 5), (30, 0.05, 1), (600, 1 / 30, 0), (1800, 1 / 30, 0)],
)
def test_a_calibration_takes_whichever_form_costs_less(interval_s, share, whole):
    wanted = Calibration(("fibre",), 20 * SECOND_US, period_us=600 * SECOND_US)
    (slot,) = timetable({"polarisation": wanted}, interval_s * SECOND_US).values()
    assert (slot.share, slot.whole_intervals) == (pytest.approx(share), whole)


def test_one_that_can_never_run_is_told_why():
    found = timetable(
        {
            "often": Calibration(("a",), 1, period_us=10),
            "long": Calibration(("a",), 25, period_us=1000),
            "endless": Calibration(("b",), 11),
        },
        10,
    )
    assert isinstance(found["often"], Slot)
    assert "between the runs of 'often'" in found["long"]
    assert "must begin every" in found["endless"]


def test_every_period_is_kept_and_no_two_runs_meet():
    placed = 0
    for seed in range(300):
        random, wanted = Random(seed), {}
        for name in "wxyz":
            components = tuple(random.sample("abc", random.randint(1, 2)))
            period = random.choice([40, 100, 250, 600, 730, 1200])
            duration = random.randint(1, period // 5)
            is_periodic = random.random() < 0.7
            terms = {"period_us": period} if is_periodic else {"every": -(-period // 100)}
            wanted[name] = Calibration(components, duration, **terms)
        slots = {n: slot for n, slot in timetable(wanted, 100).items() if isinstance(slot, Slot)}
        placed += len(slots)
        runs = {
            n: runs_of(s, lcm(*(each.every for each in slots.values()))) for n, s in slots.items()
        }
        for name, slot in slots.items():
            longest = max(later - earlier for earlier, later in pairwise(runs[name]))
            assert longest <= (wanted[name].period_us or wanted[name].every * 100)
            assert slot.starts_us[-1] + slot.duration_us <= 100 * (slot.whole_intervals or 1)
        for one, other in combinations(slots, 2):
            if set(wanted[one].components) & set(wanted[other].components):
                spans = sorted(
                    (at, at + slots[n].duration_us) for n in (one, other) for at in runs[n]
                )
                assert all(earlier[1] <= later[0] for earlier, later in pairwise(spans))
    assert placed > 900
