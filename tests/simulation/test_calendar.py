"""Scenarios with bookings ahead, calibration periods, maintenance and groups."""

from datetime import date, datetime

import numpy as np
import pytest

from arqond.controller.events import DemandChanged, IntervalsBegun, SchedulePublished
from arqond.reading.errors import FileError
from arqond.simulation.engine.simulation import Simulation
from arqond.simulation.engine.world import world_of
from arqond.simulation.scenario.tables import Failure
from arqond.simulation.scenario.warnings import study_warnings
from tests.support.scenarios import QKD, TWIN_BACKBONES, small_study, totals_of, without_yield_test

ZERO = datetime.fromisoformat("2027-01-05T07:40:00+01:00")
LAB = (
    TWIN_BACKBONES
    + """
[calibration.lock]
components = ["egi-a"]
duration_s = 40
period_s = 300

[maintenance.clean]
components = ["hub-b"]
start = 2027-01-05T08:00:00
timezone = "Europe/Amsterdam"
duration_s = 180
repeat = "FREQ=HOURLY"

[group.all]
members = ["alice", "bob"]
max_share = 0.9
"""
)
AHEAD = {"qkd": QKD | {"start_s": 600, "expiry_s": 1500}}


def events_of(study):
    (run,) = study.runs()
    simulation = Simulation(study.settings(run), world_of(study, run), study.counted_intervals())
    return list(simulation.events())


def test_maintenance_falls_on_its_date_and_pauses_count_no_minimal_attempts(tmp_path):
    always = {"qkd": QKD | {"instances": 3000, "expiry_s": 1500, "resubmit_s": 1}}
    study = small_study(tmp_path, network=LAB, zero=ZERO, application=always, duration_s=6000)
    events = events_of(study)
    published = [each.result.schedule for each in events if isinstance(each, SchedulePublished)]
    schedules = [each for each in published if each.interval in study.counted_intervals()]
    attempts = {
        each.interval: sum(not each.tasks[task].is_calibration for task in each.task)
        for each in schedules
    }
    assert not any(attempts[k] for k in (20, 21, 22, 80, 81, 82))
    assert attempts[79] and attempts[83]
    bonus_only = [s for s in schedules if np.any(s.bonus) and attempts[s.interval] == s.bonus.sum()]
    assert bonus_only
    totals = totals_of(study)
    assert totals.attempts == sum(attempts.values())
    assert totals.satisfied == totals.accepted > 0
    assert not any(each.breached for each in events if isinstance(each, IntervalsBegun))


def test_a_booking_outlasts_a_failure_that_ends_before_its_start(tmp_path):
    once = {"qkd": AHEAD["qkd"] | {"resubmit_s": 1e8}}
    study = small_study(tmp_path, application=once, duration_s=1500)
    first_us = world_of(study, study.runs()[0]).sessions[0].first_us
    failure = Failure(component="egi-b", at_s=first_us / 1e6 + 10, duration_s=200)
    study = study.changed(failure=[failure])
    records = [each.record for each in events_of(study) if isinstance(each, DemandChanged)]
    assert "at_risk" in [record.reason.code for record in records if record.reason]
    assert records[-1].agreement.task.first_interval * 60e6 >= first_us + 600e6
    totals = totals_of(study)
    assert (totals.satisfied, totals.cancelled, totals.breached) == (1, 0, 0)
    assert totals.service_to_expiry_sum < 0.4


def test_a_miss_after_word_of_a_risk_is_no_breach(tmp_path):
    once = {"qkd": AHEAD["qkd"] | {"resubmit_s": 1e8}}
    study = small_study(tmp_path, application=once, duration_s=1500, true_rate_factor=0.001)
    at_s = world_of(study, study.runs()[0]).sessions[0].first_us / 1e6 + 10
    failure = Failure(component="bob", at_s=at_s, duration_s=99)
    totals = totals_of(without_yield_test(study.changed(failure=[failure])))
    assert (totals.missed, totals.breached) == (1, 0)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"zero": ZERO.replace(tzinfo=None)}, "could be in any time zone"),
        ({"zero": date(2027, 1, 5)}, "no time of day"),
        ({"application": {"qkd": QKD | {"start_s": 900}}}, "both count from its submission"),
    ],
)
def test_an_unclear_time_is_refused(tmp_path, keys, cause):
    with pytest.raises(FileError, match=cause):
        small_study(tmp_path, **keys)


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"network": LAB}, "clean is ignored"),
        ({"application": {"qkd": QKD | {"start_s": 500}}}, "no whole interval lies between"),
    ],
    ids=["no date", "narrow window"],
)
def test_what_is_probably_not_meant_is_a_warning(tmp_path, keys, warning):
    (found,) = study_warnings(small_study(tmp_path, **keys))
    assert warning in found
