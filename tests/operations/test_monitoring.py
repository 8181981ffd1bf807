"""One busy testbed, scraped by a real Prometheus if there is one."""

import json
import math
import re
import shutil
import subprocess
import time
import urllib.error
import urllib.request
from contextlib import ExitStack
from itertools import product
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from hardware_stubs.demo.processes import free_ports
from tests.operations.tools import needs, run
from tests.support.checkout import ETC, ROOT, manual
from tests.support.daemon import SMALL_NETWORK, Daemon, Refused, wait_for

ODD_NAME = 'é "x" \\n {y}'
NETWORK = f"""{SMALL_NETWORK}
[end_node.'{ODD_NAME}']
egis = ["egi-a"]
"""
RULES = [
    rule
    for group in yaml.safe_load((ETC / "prometheus/arqond.rules.yml").read_text())["groups"]
    for rule in group["rules"]
]
DASHBOARD = json.loads((ETC / "grafana/arqond.json").read_text())
QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel.get("targets", ())]


class Prometheus:
    """The shipped configuration, but for the target's port and a quicker pace."""

    def __init__(self, directory, target):
        shutil.copytree(ETC / "prometheus", directory)
        config = directory / "prometheus.yml"
        text = config.read_text().replace("127.0.0.1:9570", target)
        config.write_text(text.replace("15s", "1s"))
        self._address = f"127.0.0.1:{free_ports(1)[0]}"
        options = {
            "config.file": config,
            "storage.tsdb.path": directory / "data",
            "web.listen-address": self._address,
            "log.level": "warn",
        }
        self._process = subprocess.Popen(
            ["prometheus", *(f"--{name}={value}" for name, value in options.items())]
        )

    def get(self, path, **query):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{self._address}/api/v1/{path}?{urlencode(query)}") as answer:
            return json.load(answer)["data"]

    def values(self, query):
        found = (float(each["value"][1]) for each in self.get("query", query=query)["result"])
        return [value for value in found if not math.isnan(value)]

    def has_scraped(self):
        assert self._process.poll() is None
        try:
            return self.values("arqond_build_info")
        except urllib.error.URLError:
            return False

    def close(self):
        self._process.kill()
        self._process.wait()


def scrape(daemon):
    return list(text_string_to_metric_families(daemon.get("/metrics")[1]))


def value(daemon, name, **labels):
    samples = (sample for family in scrape(daemon) for sample in family.samples)
    (found,) = [s.value for s in samples if s.name == name and labels.items() <= s.labels.items()]
    return found


def offset_after_a_heartbeat(daemon, peer, ahead_s):
    """The heartbeat's delay is taken off it."""
    peer.call("heartbeat", clock_us=round((time.time() + ahead_s) * 1e6))
    return value(daemon, "arqond_peer_clock_offset_seconds", peer=peer.name)


@pytest.fixture(scope="module")
def testbed(tmp_path_factory):
    directory = tmp_path_factory.mktemp("monitoring")
    daemon, prometheus = Daemon(directory, NETWORK, health={"dead_after_s": 3600}), None
    with ExitStack() as stack:
        if shutil.which("prometheus"):
            prometheus = Prometheus(directory / "prometheus", daemon.http)
            stack.callback(prometheus.close)
        stack.enter_context(daemon)
        at_start = scrape(daemon)
        _, alice, bob, operator = (
            stack.enter_context(daemon.peer(*peer))
            for peer in (("hub-a", "component"), ("alice",), ("bob",), ("op", "operator"))
        )
        if prometheus:
            wait_for(prometheus.has_scraped, 60)

        alice.submit("bob", expiry_s=3600)
        brief = alice.submit("bob", expiry_s=3600)["id"]
        alice.await_status(brief, "accepted")
        for end in alice, bob:
            end.call("report", demand=brief, packets=100)
        alice.submit("nobody")
        with pytest.raises(Refused):
            alice.call("terminate", demand=999)
        wait_for(lambda: offset_after_a_heartbeat(daemon, bob, ahead_s=0.9) > 0.5)
        operator.call("drain", component="dave")
        # The maintenance leaves this booking no time, so it misses.
        booked = alice.submit("carol", start_us=round((time.time() + 1800) * 1e6), expiry_s=2400)
        alice.await_status(booked["id"], "accepted")
        outage = {"start_us": round(time.time() * 1e6), "duration_us": 3600 * 10**6}
        operator.call("add_maintenance", name="cryostat", components=["carol"], **outage)
        wait_for(lambda: value(daemon, "arqond_component_bonus_ratio", component="egi-a"))
        yield SimpleNamespace(
            daemon=daemon, prometheus=prometheus, operator=operator, at_start=at_start
        )


@needs("prometheus")
def test_every_query_of_the_dashboard_returns_data(testbed):
    variables = {"$instance": testbed.daemon.http, "$__rate_interval": "5m", "$__range": "1h"}
    wait_for(lambda: testbed.prometheus.values("arqond_component_bonus_ratio > 0"))
    queries = [re.sub(r"\$\w+", lambda name: variables[name[0]], each) for each in QUERIES]
    assert len(queries) > 20
    # A scrape that times out empties every series until the next.
    for query in queries:
        wait_for(lambda query=query: testbed.prometheus.values(query))

    chooser = DASHBOARD["templating"]["list"][1]["query"]
    series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", chooser).groups()
    choices = testbed.prometheus.get(f"label/{label}/values", **{"match[]": series})
    assert choices == [testbed.daemon.http]


def test_every_metric_has_a_panel(testbed):
    shown = set(re.findall(r"(arqond_\w+?)(?:_total|_bucket|_sum|_count)?\{", " ".join(QUERIES)))
    served = {family.name for family in scrape(testbed.daemon) if family.name.startswith("arqond")}
    # That one fills the chooser of controllers.
    assert shown == served - {"arqond_build_info"}


def test_no_panel_hides_another():
    panels = DASHBOARD["panels"]
    cells = [
        cell
        for at in (panel["gridPos"] for panel in panels)
        for cell in product(range(at["x"], at["x"] + at["w"]), range(at["y"], at["y"] + at["h"]))
    ]
    assert len(cells) == len(set(cells))
    assert len({panel["id"] for panel in panels}) == len(panels)


@needs("prometheus")
def test_the_rules_run_on_the_real_metrics(testbed):
    def rules():
        groups = testbed.prometheus.get("rules")["groups"]
        return {rule["name"]: rule for group in groups for rule in group["rules"]}

    alerts = wait_for(lambda: rules()["ArqondClockOffset"]["alerts"])
    assert [alert["labels"]["peer"] for alert in alerts] == ["bob"]
    wait_for(lambda: all(rule["health"] != "unknown" for rule in rules().values()))
    assert [rule["health"] for rule in rules().values()] == ["ok"] * len(RULES)


def test_every_series_that_a_rule_selects_exists(testbed):
    samples = [sample for family in scrape(testbed.daemon) for sample in family.samples]
    for rule in RULES:
        for name, matchers in re.findall(r"((?:arqond|process)_\w+)(\{.*?\})?", rule["expr"]):
            labels = set(re.findall(r'(\w+)="(\w+)"', matchers)) - {("job", "arqond")}
            assert any(s.name == name and labels <= s.labels.items() for s in samples), rule


def test_the_gauges_agree_with_what_an_operator_is_told(testbed):
    daemon, operator = testbed.daemon, testbed.operator

    def agree():
        """Tried again if a resize falls between the two questions."""
        shown = {
            (sample.name, sample.labels.get("component"), sample.labels.get("kind")): sample.value
            for family in scrape(daemon)
            for sample in family.samples
        }
        return all(
            shown[f"arqond_component_{name}", node["name"], node["kind"]] == pytest.approx(told)
            for node in operator.call("nodes")["nodes"]
            for name, told in (("up", int(not node["fault"])), ("reserved_ratio", node["load"]))
        )

    wait_for(agree)
    wait_for(
        lambda: all(
            value(daemon, "arqond_demands", status=status) == count
            for status, count in operator.call("status")["demands"].items()
        )
    )
    assert value(daemon, "arqond_component_reserved_ratio", component="egi-a") > 0
    assert value(daemon, "arqond_component_up", component=ODD_NAME) == 0
    assert value(daemon, "arqond_component_drained") == 1
    assert value(daemon, "arqond_component_in_maintenance", component="carol") == 1
    assert value(daemon, "arqond_component_up", component="carol") == 1
    assert 0.5 < value(daemon, "arqond_peer_clock_offset_seconds", peer="bob") <= 0.9
    wait_for(lambda: 0.5 < value(daemon, "arqond_safe_downtime_seconds") <= 1.5)


def test_what_happened_is_counted_in_series_that_began_at_zero(testbed):
    def counters(families):
        ours = (f for f in families if f.type == "counter" and f.name.startswith("arqond"))
        return {(s.name, *sorted(s.labels.values())): s.value for f in ours for s in f.samples}

    before, after = counters(testbed.at_start), counters(scrape(testbed.daemon))
    assert before.keys() == after.keys()
    for series, count in {
        ("arqond_decisions_total", "accepted", "none"): 3,
        ("arqond_demands_missed_total", "cancelled", "maintenance", "maintenance"): 1,
        ("arqond_decisions_total", "failed", "unknown_end_node"): 1,
        ("arqond_demand_changes_total", "none", "satisfied"): 1,
        ("arqond_requests_refused_total", "unknown_demand"): 1,
        ("arqond_packets_total",): 100,
    }.items():
        assert (before[series], after[series]) == (0, count)


def test_the_page_of_metrics_lists_exactly_what_is_served(testbed):
    rows = re.findall(r"^\| `(arqond_\w+)` \| (\w+) \|(.*?)\|", manual("metrics.md"), re.M)
    assert {name: (kind, set(re.findall(r"\w+", labels))) for name, kind, labels in rows} == {
        family.name + "_total" * (family.type == "counter"): (
            family.type,
            family.samples[0].labels.keys() - {"le"},
        )
        for family in scrape(testbed.daemon)
        if not family.name.startswith("process_")
    }


@needs("promtool")
def test_the_metrics_follow_the_conventions(testbed):
    assert run("promtool", "check", "metrics", input=testbed.daemon.get("/metrics")[1]) == ""


@needs("promtool")
def test_each_alert_fires_when_it_should(tmp_path):
    file = yaml.safe_load((ROOT / "tests/operations/alerts.yml").read_text())
    assert {rule["alert"] for rule in RULES} <= {case["name"] for case in file["tests"]}
    for number, case in enumerate(file["tests"]):
        # promtool evaluates every rule in every minute, so a case gets only those that it can see.
        text = json.dumps(case)
        sees_all = re.search(r"ALERTS(?!\{alertname=[^~])", text)
        rules = [rule for rule in RULES if sees_all or rule["alert"] in text]
        rule_file = tmp_path / f"{number}.rules"
        rule_file.write_text(json.dumps({"groups": [{"name": "seen", "rules": rules}]}))
        alone = file | {"rule_files": [str(rule_file)], "tests": [case]}
        (tmp_path / f"{number}.case").write_text(json.dumps(alone))
    run("promtool", "test", "rules", *tmp_path.glob("*.case"))


@needs("promtool")
def test_no_alert_fires_between_a_restart_and_the_next_schedule(tmp_path):
    """The metrics of a daemon that has nothing to publish yet are held for three hours."""
    tables = {"scheduling": {"interval_s": 86_400}, "health": {"dead_after_s": 3600}}
    calibration = '[calibration.c]\ncomponents = ["egi-a"]\nduration_s = 60\n'
    daemon = Daemon(tmp_path, SMALL_NETWORK + calibration, **tables)
    with daemon:
        wait_for(lambda: value(daemon, "arqond_schedules_published_total") >= 2)
    with daemon, daemon.peer("hub-a", "component"):
        wait_for(lambda: value(daemon, "arqond_component_up", component="egi-a"))
        lines = [line for line in daemon.get("/metrics")[1].splitlines() if line[0] != "#"]
    # The start time is left out, so that no rule can excuse a gauge for the run's youth.
    watched = {"up", *re.findall(r"arqond_\w+", " ".join(rule["expr"] for rule in RULES))}
    series = [
        {"series": with_job(name), "values": " ".join([number] * 181)}
        for name, number in map(str.split, [*lines, "up 1"])
        if name.partition("{")[0] in watched
    ]
    quiet = [{"expr": 'ALERTS{alertstate="firing"}', "eval_time": at} for at in ("6m", "3h")]
    cases = {
        "rule_files": [str(ETC / "prometheus/arqond.rules.yml")],
        "tests": [{"interval": "1m", "input_series": series, "promql_expr_test": quiet}],
    }
    (tmp_path / "cases.yml").write_text(yaml.safe_dump(cases))
    run("promtool", "test", "rules", tmp_path / "cases.yml")


def with_job(series):
    name, _, labels = series.removesuffix("}").partition("{")
    return f'{name}{{job="arqond",instance="one",{labels}}}'


def test_the_guide_says_what_to_do_for_each_alert():
    guide = manual("operations.md")
    assert re.findall(r"^\| `(Arqond\w+)` \| (\w+) \|", guide, re.M) == [
        (rule["alert"], rule["labels"]["severity"]) for rule in RULES
    ]
