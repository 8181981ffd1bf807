"""`arqond plan` from files to JSON, judged by a checker that shares no code with the product."""

import csv
import json
import re
import shlex
import subprocess
import sys
import tomllib
from collections import defaultdict
from copy import deepcopy
from itertools import pairwise
from pathlib import Path
from random import Random

import pytest
from scipy.stats import binom

from tests.support.checkout import ETC, manual
from tests.support.patience import patient
from tests.support.plan_command import plan_json, run

pytestmark = patient

EXAMPLE = ETC / "dumbbell.toml", ETC / "demands.csv"
POLICIES = pytest.mark.parametrize("policy", ["packed", "direct"])
T_S, T_US = 10, 10_000_000
USUAL = {
    "pairs": 1,
    "window_s": 0.05,
    "min_fidelity": 0.5,
    "minsep_s": 0,
    "instances": 20,
    "submit_s": 0,
    "expiry_s": 60,
}


def network(nodes, junctions=None, backbones=None, setup_s=0.01, rate_hz=1000):
    """Each argument maps a name to the names that it is attached to, split by spaces."""
    link = f"rate_hz = {rate_hz}\nfidelity = 0.99\nsetup_s = {setup_s}\n"
    junctions = junctions or {}
    egis = sorted(set(" ".join([*nodes.values(), *junctions.values()]).split()))
    text = "".join(f'[egi.{name}]\nhub = "hub-{name}"\n{link}' for name in egis)
    for kind, key, table, rest in [
        ("end_node", "egis", nodes, ""),
        ("junction", "egis", junctions, "swap_success = 0.9\n"),
        ("backbone", "junctions", backbones or {}, link),
    ]:
        for name, attached in table.items():
            text += f"[{kind}.{json.dumps(name)}]\n{key} = {json.dumps(attached.split())}\n{rest}"
    return text


def row(name, source="a", destination="b", **terms):
    return {"name": name, "source": source, "destination": destination} | USUAL | terms


@pytest.fixture
def files(tmp_path):
    def files(network_text, rows):
        paths = tmp_path / "network.toml", tmp_path / "demands.csv"
        paths[0].write_text(network_text, "utf-8")
        with paths[1].open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(row("")))
            writer.writeheader()
            writer.writerows(rows)
        return paths

    return files


def served(agreement):
    paused = {k for first, last in agreement["pauses"] for k in range(first, last + 1)}
    return set(range(agreement["first_interval"], agreement["last_interval"] + 1)) - paused


def broken_rules(rows, decisions, schedules):
    """The numbers of the design's four rules that these consecutive schedules break."""
    terms = {each["name"]: each for each in rows}
    agreed = {each["name"]: each for each in decisions if each["status"] == "accepted"}
    on_component, of_demand, broken = defaultdict(list), defaultdict(list), set()
    for schedule in schedules:
        k, minimal = schedule["interval"], defaultdict(int)
        covered = {name for name, agreement in agreed.items() if k in served(agreement)}
        for attempt in schedule["attempts"]:
            name, start, end = attempt["demand"], attempt["start_us"], attempt["end_us"]
            in_window = name in agreed and (k + 1) * T_S <= terms[name]["expiry_s"]
            allowed = in_window if attempt["bonus"] else name in covered
            if not allowed or end - start != agreed[name]["attempt_us"] or start < 0:
                broken.add(2)
                continue
            minimal[name] += not attempt["bonus"]
            of_demand[name].append((k * T_US + start, k * T_US + end))
            for component in agreed[name]["path"]:
                on_component[component].append(of_demand[name][-1])
            if end + round(terms[name]["minsep_s"] * 1e6) > T_US:
                broken.add(3)
        if any(minimal[name] < agreed[name]["attempts_per_interval"] for name in covered):
            broken.add(2)

    def least_gap(spans):
        return min((b[0] - a[1] for a, b in pairwise(sorted(spans))), default=float("inf"))

    if any(least_gap(spans) < 0 for spans in on_component.values()):
        broken.add(1)
    if any(least_gap(s) < round(terms[n]["minsep_s"] * 1e6) for n, s in of_demand.items()):
        broken.add(3)
    for name, agreement in agreed.items():
        first, last = agreement["first_interval"], agreement["last_interval"]
        attempts = agreement["attempts_per_interval"] * len(served(agreement))
        miss = binom.cdf(terms[name]["instances"] - 1, attempts, agreement["success_probability"])
        in_time = (
            terms[name]["submit_s"] < first * T_S and (last + 1) * T_S <= terms[name]["expiry_s"]
        )
        if miss >= 1e-5 or not in_time:
            broken.add(4)
    return broken


def replayed(paths, policy, intervals):
    """The decisions and the schedules. Asking for a schedule must change no decision."""
    common = (*paths, "--interval", T_S, "--policy", policy)
    decisions = plan_json(*common)["demands"]
    reports = [plan_json(*common, "--schedule", k) for k in intervals]
    assert all(report["demands"] == decisions for report in reports)
    assert [report["schedule"]["interval"] for report in reports] == list(intervals)
    return decisions, [report["schedule"] for report in reports]


def kept(files, network_text, rows, policy, intervals=range(3, 5)):
    decisions, schedules = replayed(files(network_text, rows), policy, intervals)
    assert broken_rules(rows, decisions, schedules) == set()
    return decisions, schedules


PAIR = {"a": "I1", "b": "I1"}


@POLICIES
def test_the_four_rules_hold_across_intervals_under_overload(files, policy):
    random, text = Random(5), EXAMPLE[0].read_text()
    nodes = list(tomllib.loads(text)["end_node"])
    rows = [
        row(
            f"d{number}",
            *random.sample(nodes, 2),
            pairs=random.choice([1, 1, 2, 4]),
            minsep_s=random.choice([0, 0.02, 0.3]),
            instances=random.choice([5, 40, 300]),
            submit_s=(submit_s := random.choice([10, 20, 30, round(random.uniform(0, 45), 3)])),
            expiry_s=submit_s + random.randint(45, 80),
        )
        for number in range(40)
    ]
    decisions, schedules = kept(files, text, rows, policy, range(5, 8))
    assert [each["name"] for each in decisions] == [each["name"] for each in rows]
    assert {"accepted", "rejected"} <= {each["status"] for each in decisions}
    assert all({a["bonus"] for a in each["attempts"]} == {True, False} for each in schedules)


def test_the_checker_catches_a_break_of_each_rule(files):
    rows = [row("one", minsep_s=0.5, instances=5), row("two", minsep_s=0.5, instances=5)]
    good = kept(files, network(PAIR), rows, "packed", [3])

    def broken_by(change):
        decisions, schedules = deepcopy(good)
        change(decisions, schedules[0]["attempts"])
        return broken_rules(rows, decisions, schedules)

    def move(attempt, start_us):
        attempt.update(start_us=start_us, end_us=start_us + attempt["end_us"] - attempt["start_us"])

    assert 1 in broken_by(lambda _, attempts: move(attempts[1], attempts[0]["start_us"]))
    assert broken_by(lambda _, attempts: attempts[0].update(bonus=True)) == {2}
    assert broken_by(lambda _, attempts: move(attempts[-1], T_US - 400_000)) == {3}
    assert broken_by(lambda decisions, _: decisions[0].update(last_interval=6)) == {4}
    assert broken_by(lambda decisions, _: decisions[0].update(success_probability=0.5)) == {4}


@POLICIES
def test_case_a_minsep_holds_from_one_interval_to_the_next(files, policy):
    """Attempts of about 1 s, 3 s apart: three fit in 10 s only by crowding the next interval."""
    slow = network(PAIR, setup_s=1)
    three = [row("three", minsep_s=3, instances=7)]
    assert kept(files, slow, three, policy, [3])[0][0]["status"] != "accepted"
    decisions, schedules = kept(
        files, slow, [row("one", minsep_s=3, instances=1, expiry_s=200)], policy
    )
    assert decisions[0]["status"] == "accepted"
    assert [len(each["attempts"]) for each in schedules] == [2, 2]


@POLICIES
def test_case_b_an_interval_that_the_expiry_cuts_does_not_count(files, policy):
    rows = [row("cut", minsep_s=1, instances=2, expiry_s=202.5)]
    decisions, schedules = kept(files, network(PAIR, setup_s=1), rows, policy, [19, 20])
    assert decisions[0]["last_interval"] == 19
    assert [bool(each["attempts"]) for each in schedules] == [True, False]


@POLICIES
def test_case_c_classes_that_overlap_without_nesting(files, policy):
    text = network(
        {"a": "I1", "b": "I3", "c": "I1", "d": "I2"},
        {"J1": "I1 I2", "J2": "I1 I2", "J3": "I3"},
        {"B": "J1 J3"},
    )
    text += '[[path]]\nvia = ["c", "I1", "J2", "I2", "d"]\nallowed = false\n'
    decisions, _ = kept(files, text, [row("far"), row("near", "c", "d")], policy)
    assert [" ".join(each["path"]) for each in decisions] == ["a I1 J1 B J3 I3 b", "c I1 J1 I2 d"]


@POLICIES
def test_case_d_an_end_node_on_two_egis_is_booked_once(files, policy):
    text = network({"a": "I1 I2", "b": "I1", "c": "I2"})
    decisions, _ = kept(files, text, [row("left"), row("right", "a", "c")], policy)
    assert [each["path"] for each in decisions] == [["a", "I1", "b"], ["a", "I2", "c"]]


@POLICIES
def test_case_e_a_ring_has_a_path_across_it(files, policy):
    text = network(
        {"a": "I0", "b": "I2"},
        {f"J{n}": f"I{n}" for n in range(4)},
        {f"B{n}": f"J{n} J{(n + 1) % 4}" for n in range(4)},
    )
    decisions, _ = kept(files, text, [row("across")], policy, [3])
    assert "".join(name[0] for name in decisions[0]["path"]) == "aIJBJBJIb"


def test_demands_are_decided_by_time_then_by_row_and_listed_by_row(files):
    most = {"instances": 800, "expiry_s": 50}
    rows = [row("late", submit_s=2, **most), row("first", submit_s=1, **most)]
    rows += [row("tie", "b", "a", submit_s=1, **most), row("twin"), row("other twin")]
    decisions, _ = kept(files, network(PAIR), rows, "packed", [3])
    statuses = [each["status"] for each in decisions]
    assert statuses == ["rejected", "accepted", "rejected", "accepted", "accepted"]


def test_a_rejection_names_its_bottleneck_and_each_counter_offer_is_accepted(files):
    rows = [row("first", "c", "d", instances=1500), row("second", instances=1500)]
    text = network(PAIR | {"c": "I1", "d": "I1"})
    rejected = plan_json(*files(text, rows), "--interval", T_S)["demands"][1]
    assert (rejected["code"], rejected["bottleneck"]) == ("no_capacity", "I1")
    assert "I1" in rejected["reason"] and 0.5 < rejected["load"] < 1
    table = run(*files(text, rows), "--interval", T_S).stdout
    assert re.search(
        rf"second +I1 +{round(100 * rejected['load'])} +stream true or expiry_s \d+ or instances",
        table,
    )
    for offer in rejected["offers"]:
        rows[1] |= {"instances": offer["instances"], "expiry_s": offer["expiry_us"] / 1e6}
        assert (
            plan_json(*files(text, rows), "--interval", T_S)["demands"][1]["status"] == "accepted"
        )


def test_a_demand_that_makes_no_sense_is_a_result(files):
    rows = [row("ghost", "a", "z"), row("none", pairs=0), row("over", submit_s=70)]
    report = plan_json(*files(network(PAIR), rows), "--interval", T_S)
    assert list(report) == ["path_model", "demands"]
    assert [(each["status"], each["code"]) for each in report["demands"]] == [
        ("failed", "unknown_end_node"),
        ("failed", "bad_pairs"),
        ("failed", "expiry_too_soon"),
    ]


@pytest.mark.parametrize("k", [0, 2, 6, 10**12])
def test_an_interval_with_nothing_in_it_has_an_empty_schedule(files, k):
    words = (*files(network(PAIR), [row("only")]), "--interval", T_S, "--schedule", k)
    assert plan_json(*words)["schedule"] == {"interval": k, "attempts": [], "calibrations": []}
    assert f"Interval {k} has 0 attempts." in run(*words).stdout


def test_calibration_time_is_listed_apart_and_kept_free(files):
    text = network(PAIR) + '[calibration.relock]\ncomponents = ["I1"]\nduration_s = 2\nevery = 2\n'
    _, (odd, even) = kept(files, text, [row("only")], "packed")
    (relock,) = even["calibrations"]
    assert (relock["calibration"], relock["end_us"] - relock["start_us"]) == ("relock", 2_000_000)
    assert not any(relock["start_us"] <= a["start_us"] < relock["end_us"] for a in even["attempts"])
    assert odd["calibrations"] == []


@pytest.mark.parametrize(
    ("duration_s", "cause"), [(11, "must begin every 10 s"), (7, "between the runs of 'align'")]
)
def test_a_calibration_that_does_not_fit_is_refused(files, duration_s, cause):
    table = '[calibration.{}]\ncomponents = ["I1"]\nduration_s = {}\n'
    text = network(PAIR) + table.format("align", 4) + table.format("relock", duration_s)
    result = run(*files(text, [row("only")]), "--interval", T_S, "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "network.toml: the calibration 'relock' can never run" in result.stderr
    assert cause in result.stderr


def test_the_largest_schedule_comes_out_whole(files):
    # So many that the bonus phase cannot finish it.
    rows = [row("fast", instances=10**6, expiry_s=10**6)]
    paths = files(network(PAIR, setup_s=0, rate_hz=10_000), rows)
    attempts = plan_json(*paths, "--interval", 1800, "--schedule", 3)["schedule"]["attempts"]
    assert len(attempts) == 500_000
    assert all(a["end_us"] <= b["start_us"] for a, b in pairwise(attempts))


def test_long_tables_are_cut_and_say_so(files):
    paths = files(network(PAIR), [row(f"d{number}", pairs=0) for number in range(1003)])
    assert "and 3 more; --json lists them all" in run(*paths, "--interval", T_S).stdout


def test_names_stay_text(files):
    name, node = '[red]:smile: "é\\', "[/bold]"
    paths = files(network({"a": "I1", node: "I1"}), [row(name, "a", node), row("x", "a", "[/i]")])
    words = (*paths, "--interval", T_S, "--schedule", 3)
    assert plan_json(*words)["schedule"]["attempts"][0]["demand"] == name
    table = run(*words).stdout
    assert table.count(name) == 2 and f"I1 > {node}" in table and "[/i]" in table


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "--interval"),
        *((f"--interval={bad}", "from 0.2 to 86400") for bad in (0, -5, 0.1, "nan", "inf", 1e9)),
        ("--interval soon", "--interval"),
        ("--interval 30 --policy best", "packed"),
        *((f"--interval 30 --schedule={bad}", "--schedule") for bad in (-1, 1.5, "x", 10**30)),
        ("--interval 30 --html .", "directory"),
        ("--interval 30 --html absent/plan.html", "does not exist"),
        (f"--interval 30 --html {'x' * 300}", "cannot be written"),
        ("--interval 30 --html demands.csv", "is an input"),
    ],
)
def test_a_bad_flag_exits_with_2_and_says_why(files, tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    paths = files(network(PAIR), [row("only")])
    result = run(*paths, *flags.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in " ".join(result.stderr.replace("│", " ").split())
    assert paths[1].read_text().startswith("name,")


def test_a_bad_file_exits_with_2_and_names_the_line(files):
    paths = files(network(PAIR), [row("same"), row("same")])
    result = run(*paths, "--interval", T_S, "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert f"{paths[1]}, line 3: the name 'same' is taken by line 2" in result.stderr


def test_html_alone_charts_the_busiest_interval(files, tmp_path):
    rows = [row("small", expiry_s=200), row("large", instances=500, submit_s=50, expiry_s=100)]
    words = (*files(network(PAIR), rows), "--interval", T_S, "--html", tmp_path / "plan.html")
    assert "Interval 8 has" in run(*words).stdout
    busiest = words[-1].read_bytes()
    assert list(plan_json(*words)) == ["path_model", "demands"]
    run(*words, "--schedule", 8)
    assert words[-1].read_bytes() == busiest


def test_the_other_commands_start_without_the_scheduler():
    code = "import sys, arqond.cli.main; print(*{'scipy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_the_manual_is_true(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("etc").symlink_to(ETC)
    page = manual("planning.md")
    commands = re.findall(r"^arqond plan (etc/.*)$", page, re.MULTILINE)
    assert [run(*shlex.split(each)).exit_code for each in commands] == [0] * 4
    report = plan_json(*EXAMPLE, "--interval", 30, "--schedule", 6)
    entries = [*report["demands"], report["schedule"], report["schedule"]["attempts"][0]]
    assert [key for entry in entries for key in entry if f"`{key}`" not in page] == []


def test_the_path_model_is_named_and_waiting_links_need_more_time(tmp_path):
    network, demands = EXAMPLE
    (buffered := tmp_path / "buffered.toml").write_text(
        network.read_text().replace('= "waiting"', '= "buffered"')
    )
    one, many = (plan_json(each, demands, "--interval", 30) for each in (network, buffered))
    assert (one["path_model"], many["path_model"]) == ("waiting", "buffered")
    local, across = zip(one["demands"][:2], many["demands"][:2], strict=True)
    assert local[0] == local[1]
    assert across[0]["rate_hz"] < across[1]["rate_hz"]
    assert across[0]["attempt_us"] > across[1]["attempt_us"]
    assert "The path model is waiting." in run(*EXAMPLE, "--interval", 30).stdout
