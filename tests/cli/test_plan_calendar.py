"""`arqond plan` over days: bookings, pauses, calibration periods and maintenance."""

import json
import re
from functools import cache
from itertools import pairwise
from pathlib import Path

import pytest
from scipy.stats import binom

from arqond.files.demands import read_demands
from tests.support.checkout import ETC, manual
from tests.support.plan_command import plan_json, run

SAMPLES = Path(__file__).parent / "samples"
BENCH = SAMPLES / "bench.toml", SAMPLES / "disjoint-bookings.csv"
LAB = ETC / "labs/three-sites.toml", ETC / "labs/three-sites.csv"
MONDAY = "2027-01-04 00:00 Europe/Amsterdam"
HOUR_S, DAY_S = 3600, 86_400
MAINTENANCE_S = DAY_S + 8 * HOUR_S, DAY_S + 10 * HOUR_S
INTERVALS = pytest.mark.parametrize("interval_s", [4, 30, 600])


def by_name(report):
    return {each["name"]: each for each in report["demands"]}


@cache
def week(interval_s, from_s, until_s):
    intervals = f"{from_s // interval_s}..{until_s // interval_s - 1}"
    report = plan_json(*LAB, "--interval", interval_s, "--zero", MONDAY, "--schedule", intervals)
    return by_name(report), report["schedules"]


def is_served(agreement, k):
    paused = any(first <= k <= last for first, last in agreement["pauses"])
    return agreement["first_interval"] <= k <= agreement["last_interval"] and not paused


def minimal(schedule, name):
    return sum(each["demand"] == name and not each["bonus"] for each in schedule["attempts"])


def around_eight(interval_s):
    """On Tuesday, from before the maintenance to well within it."""
    return week(interval_s, MAINTENANCE_S[0] - 600, MAINTENANCE_S[0] + 1200)


def test_bookings_that_never_overlap_are_all_accepted():
    decisions = plan_json(*BENCH, "--interval", 30)["demands"]
    found = [(each.get("first_interval"), each.get("last_interval")) for each in decisions]
    assert found == [(2880, 2999), (3000, 3119), (8640, 8759), (3, 119)]
    assert [each["served_intervals"] for each in decisions] == [120, 120, 120, 117]
    assert not any(each["pauses"] or each["pauses_truncated"] for each in decisions)


@INTERVALS
def test_the_weeks_bookings_are_accepted_on_their_days_and_sized_for_their_pauses(interval_s):
    decisions, _ = around_eight(interval_s)
    refused = {name: each["code"] for name, each in decisions.items() if "code" in each}
    assert refused == {
        "second-student-lab": "share_exceeded",
        "visitor": "no_capacity",
        "early-bird": "maintenance",
    }
    for row in read_demands(LAB[1]):
        if row.name in refused:
            continue
        each, demand = decisions[row.name], row.demand
        assert each["first_interval"] * interval_s * 10**6 >= (demand.start_us or 0)
        assert (each["last_interval"] + 1) * interval_s * 10**6 <= demand.expiry_us
        attempts = each["served_intervals"] * each["attempts_per_interval"]
        assert binom.cdf(demand.instances - 1, attempts, each["success_probability"]) < 1e-5
        paused = sum(last + 1 - first for first, last in each["pauses"])
        assert each["served_intervals"] + paused == (
            each["last_interval"] + 1 - each["first_interval"]
        )


def test_a_weeks_run_steps_around_an_afternoon():
    one_o_clock = 2 * DAY_S + 13 * HOUR_S
    decisions, schedules = week(30, one_o_clock - 60, one_o_clock + 60)
    for name, served in (("memory-week", [1, 1, 0, 0]), ("teleport-wednesday", [0, 0, 1, 1])):
        owed = [decisions[name]["attempts_per_interval"] * each for each in served]
        assert [minimal(each, name) for each in schedules] == owed


@INTERVALS
def test_each_agreement_has_its_attempts_and_none_falls_in_maintenance(interval_s):
    decisions, schedules = around_eight(interval_s)
    accepted = {name: each for name, each in decisions.items() if "path" in each}
    for schedule in schedules:
        k = schedule["interval"]
        for name, each in accepted.items():
            assert minimal(schedule, name) == each["attempts_per_interval"] * is_served(each, k)
        used = {
            part
            for name in {each["demand"] for each in schedule["attempts"]}
            for part in accepted[name]["path"]
        }
        assert ("station" in used) == (k * interval_s < MAINTENANCE_S[0])
        assert "source" in used
    first, after = (time_s // interval_s for time_s in MAINTENANCE_S)
    assert [first, after - 1] in decisions["memory-week"]["pauses"]


@INTERVALS
def test_the_calibration_keeps_its_period_and_costs_at_most_six_percent(interval_s):
    decisions, schedules = around_eight(interval_s)

    def spans_s(key, wanted):
        return [
            tuple(each["interval"] * interval_s + entry[at] / 1e6 for at in ("start_us", "end_us"))
            for each in schedules
            for entry in each[key]
            if wanted in entry.values()
        ]

    runs = spans_s("calibrations", "polarisation")
    assert [end - start for start, end in runs] == [20] * 3
    assert all(later[0] - earlier[0] <= 600 for earlier, later in pairwise(runs))
    on_fibre = sorted(runs + spans_s("attempts", "ion-tuesday"))
    assert all(earlier[1] <= later[0] for earlier, later in pairwise(on_fibre))
    served = [each for each in schedules if minimal(each, "ion-tuesday")]
    held_s = 20 * len(served) if any(each["calibrations"] for each in served) else 0
    lost_s = (len(schedules) - len(served)) * interval_s + held_s
    assert 0 < lost_s / (len(schedules) * interval_s) <= 0.06
    assert decisions["ion-tuesday"]["path"].count("fibre") == 1


def test_a_rejection_says_when_and_who_and_its_earliest_start_is_accepted(tmp_path):
    visitor = around_eight(600)[0]["visitor"]
    assert (visitor["bottleneck"], visitor["in_the_way"][0]) == ("station", "teleport-wednesday")
    assert (visitor["full_from_us"], visitor["full_until_us"]) == (223_200e6, 230_400e6)
    assert [key for key in visitor if f"`{key}`" not in manual("planning.md")] == []
    window = f"{visitor['earliest_start_us'] // 10**6},{visitor['earliest_expiry_us'] // 10**6}"
    (later := tmp_path / "later.csv").write_text(
        LAB[1].read_text().replace("223200,230400", window)
    )
    report = plan_json(LAB[0], later, "--interval", 600, "--zero", MONDAY)
    assert by_name(report)["visitor"]["status"] == "accepted"


def test_the_tables_give_local_dates_and_count_no_minimal_attempts_in_a_pause():
    words = (*LAB, "--interval", 30, "--zero", MONDAY, "--schedule")
    shown = " ".join(run(*words, 7320).stdout.split())
    assert "teleport-wednesday Wed 2027-01-06 13:00 to Wed 2027-01-06 17:00" in shown
    assert "1,200 intervals: 1560-2039, 3840-4079, ..." in shown
    assert "start_s 234000 with expiry_s 241200" in shown and "the group photonics" in shown
    assert "14:00 to Wed 2027-01-06 16:00 teleport-wednesday Wed 2027-01-06 17:00" in shown
    assert not re.search(r"memory-week [1-9]", shown.partition("Scheduled")[2])
    rows = " ".join(run(*words, "3839..3840").stdout.split()).partition("Begins")[2]
    assert re.search(r"3839 Tue 2027-01-05 07:59:30 .* memory-week.* 3840 Tue", rows)
    assert "memory-week" not in rows.partition("3840 Tue")[2]


def test_a_range_gives_each_schedule_as_it_is_alone():
    words = (*BENCH, "--interval", 30, "--schedule")
    report = plan_json(*words, "2..4")
    assert list(report) == ["path_model", "demands", "schedules"]
    assert report["schedules"] == [plan_json(*words, k)["schedule"] for k in (2, 3, 4)]
    assert plan_json(*words, "3..3")["schedules"] == report["schedules"][1:2]


def test_a_long_list_of_pauses_is_cut_off_and_says_so(tmp_path):
    relock = '[calibration.relock]\ncomponents = ["bench"]\nduration_s = 4\nperiod_s = 8\n'
    (network := tmp_path / "network.toml").write_text(BENCH[0].read_text() + relock)
    (demands := tmp_path / "demands.csv").write_text(BENCH[1].read_text().replace("60000", "600"))
    monday = plan_json(network, demands, "--interval", 4)["demands"][0]
    assert (monday["served_intervals"], len(monday["pauses"])) == (450, 256)
    assert monday["pauses_truncated"]


def test_a_start_after_the_expiry_is_the_cause(tmp_path):
    swapped = BENCH[1].read_text().replace("86400,90000", "90000,86400")
    (demands := tmp_path / "demands.csv").write_text(swapped)
    monday = plan_json(BENCH[0], demands, "--interval", 30)["demands"][0]
    assert monday["status"] == "failed"
    assert "start" in monday["reason"] and "packets" not in monday["reason"]


def test_maintenance_that_a_plan_without_a_date_misses_is_a_warning():
    result = run(*LAB, "--interval", 600, "--json")
    assert "cryostat is ignored" in result.stderr and "--zero" in result.stderr
    assert by_name(json.loads(result.stdout))["early-bird"]["status"] == "accepted"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--schedule", "9..3"], "write 3..9"),
        (["--schedule", "3-9"], "such as 6..10"),
        (["--schedule", "0..1000000"], "at most 1,000,000"),
        (["--schedule", "3..9", "--html", "plan.html"], "one interval"),
        (["--zero", "2027-01-04"], "write 2027-01-04T00:00:00Z for UTC"),
        (["--zero", "20270104"], "is no time"),
        (["--zero", "04/01/2027 08:00"], "is no time"),
        (["--zero", "2027-02-30T08:00Z"], "out of range"),
        (["--zero", "1969-12-31T08:00Z"], "years 1970"),
        (["--zero", "2027-03-28 02:30 Europe/Amsterdam"], "clocks go forward"),
        (["--zero", "2027-10-31 02:30 Europe/Amsterdam"], "comes twice"),
        (["--zero", "2027-01-04 08:00 Amsterdam"], "did you mean Europe/Amsterdam?"),
    ],
)
def test_an_unclear_flag_exits_with_2_and_says_why(flags, cause):
    result = run(*BENCH, "--interval", 30, *flags)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in " ".join(result.stderr.replace("│", " ").split())
