"""`arqonctl`, `arqon-agent` and the examples in their pages, on the dumbbell network."""

import json
import os
import re
import shlex
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from datetime import date, datetime, timedelta
from functools import partial

import pytest
from typer.testing import CliRunner

from agents import attempts_of, blocking
from agents.ctl.main import app
from agents.transport.connection import DEFAULT_ENDPOINT
from tests.support.checkout import ETC, ROOT, blocks, manual
from tests.support.daemon import Daemon, wait_for
from tests.support.scripted_daemon import demand, node_view
from tests.support.stalls import PATIENT_HEALTH

MY_LAB = """
def entangle(attempt):
    return attempt.id % 2 == 0 or not attempt.bonus

def count_packets(attempt, seconds):
    return 500

class Switch:
    def __init__(self, address): ...
    def join(self, one, other): ...
    def park(self): ...
    def identify(self): ...
    def disconnect(self): ...
"""
TERMS = "-n 5 -f 0.9 --minsep 50ms --expiry 10m"
INTERVAL_S = 0.5
"""A schedule can be asked for only until its interval ends, and a stall can make one late."""


def examples(page, language):
    return blocks(manual(page), language)


def linked_example(name):
    path = f"examples/python/{name}.py"
    assert path in manual("clients.md")
    return (ROOT / path).read_text()


def command_lines(page):
    return [line.split(" ", 1)[1] for block in examples(page, "sh") for line in block.splitlines()]


def with_schedules(stalls, trial):
    """The schedules of a few intervals after a stall are missing, so a retry waits for new ones."""

    def patiently():
        try:
            return trial()
        except AssertionError:
            time.sleep(3 * INTERVAL_S)
            raise

    return stalls.retry(patiently, INTERVAL_S, since_s=3 * INTERVAL_S)


@contextmanager
def running(*arguments, **options):
    with subprocess.Popen([sys.executable, *arguments], text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


class Lab:
    """The daemon, the example agent as hub-1, and the documented server as node-14."""

    def __init__(self, daemon):
        self.daemon = daemon
        self.directory = daemon.directory
        self.journal = self.directory / "switch.log"
        self.served = self.directory / "served.txt"

    def write(self, name, text):
        assert DEFAULT_ENDPOINT in text
        path = self.directory / name
        path.write_text(text.replace(DEFAULT_ENDPOINT, self.daemon.endpoint))
        return path

    def python(self, program):
        command = [sys.executable, self.write("program.py", program)]
        return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout

    def ctl(self, line, exit_code=0):
        settings = {"ARQON_ENDPOINT": self.daemon.endpoint, "ARQON_TIMEOUT": "30s", "ARQON_KEY": ""}
        result = CliRunner().invoke(app, shlex.split(line), env=settings, catch_exceptions=False)
        assert result.exit_code == exit_code, result.output
        return json.loads(result.stdout) if "--json" in line else result.output

    def node(self, name):
        return next(node for node in self.ctl("nodes --json")["nodes"] if node["name"] == name)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with ExitStack() as stack:
        daemon = Daemon(
            tmp_path_factory.mktemp("lab"), ETC / "dumbbell.toml", health=PATIENT_HEALTH
        )
        lab = Lab(stack.enter_context(daemon))
        (lab.directory / "my_lab.py").write_text(MY_LAB)
        example = (ETC / "agent.toml").read_text()
        lab.write("agent.toml", example.replace("# journal", "journal"))
        _, line = command_lines("drivers.md")
        arguments = shlex.split(line.replace("etc/", ""))
        stack.enter_context(running("-m", "agents.run", *arguments, cwd=lab.directory))
        server = lab.write("server.py", examples("clients.md", "python")[1])
        stack.enter_context(running(server, stdout=stack.enter_context(lab.served.open("w"))))
        stack.enter_context(blocking.connect(daemon.endpoint, "node-12"))
        wait_for(lambda: lab.ctl("status --json")["components_up"] == 3)
        wait_for(lambda: lab.ctl("status --json")["published_intervals"] > 2)
        yield lab


def test_the_page_on_arqonctl(lab, stalls):
    shown, demand_id = defaultdict(str), None
    pages = ("arqonctl.md", "streams.md", "calendar.md")
    for line in (line for page in pages for line in command_lines(page)):
        run = partial(lab.ctl, re.sub(r" 1(?= |$)", f" {demand_id}", line))
        output = with_schedules(stalls, run) if line.startswith("schedule") else run()
        shown[line.split()[0]] += output
        if line.startswith("submit"):
            demand_id = re.search(r"demand +(\d+)", output)[1]
    lab.ctl(f"terminate {demand_id}")
    for command, pattern in {
        "status": r"components +3 of 21 up",
        "nodes": r"egi-1-0 +egi +hub-1 +up",
        "capabilities": r"node-10 > egi-1-0 > node-14 +400",
        "schedule": r"egi-1-0, interval \d+",
        "quote": r"(?s)would be +accepted.*packets a second while it is served.*be idle",
        "submit": r"2 pairs in 20ms",
        "demands": r"accepted +node-12 +node-14 +0/100 +1h59m",
        "demand": r"registered",
        "explain": r"0 of its 100 packets",
        "terminate": r"is terminated",
        "amend": r"(?s)0 of 200.*share 40%",
        "calendar": r"END:VCALENDAR",
        "free": r"windows of 2h:\n--start",
        "maintenance": r"cryostat +node-12 +\w+ 2030-01-08 08:00",
        "usage": r"name,demands,packets,promised_s,bonus_s",
        "restore": r"hub-1 is restored",
    }.items():
        assert re.search(pattern, shown[command]), shown[command]


def test_an_operators_week(lab):
    day = date.today() + timedelta(days=20)
    week = f"--from {day} --to {day + timedelta(days=1)}"

    def hours(first, last):
        return f"--start {day}T{first:02}:00 --expiry {day}T{last:02}:00"

    def booked():
        """Each demand's periods, in hours of that day."""
        return {
            each["demand"]: [
                tuple(datetime.fromtimestamp(at / 1e6).hour for at in period.values())
                for period in each["periods"]
            ]
            for each in lab.ctl(f"calendar hub-1 {week} --json")["bookings"]
        }

    # Two thirds of what the path yields in four hours, so that two such demands never share them.
    large = "node-12 node-14 -f 0.9 -n 600000"
    first = lab.ctl(f"submit {large.replace('12', '11')} {hours(10, 14)} --json")["id"]
    rejection = lab.ctl(f"submit {large} {hours(10, 14)}", 1)
    assert re.search(
        rf"full +\w+ {day} 10:00 \S+ to 14:00.*\nin the way +demand {first}\n", rejection
    )
    offered = re.search(r"earliest start +(.*)", rejection)[1]
    assert offered in lab.ctl(f"free {large} {hours(10, 14)}")
    second = lab.ctl(f"submit {large} {offered} --json")["id"]
    assert booked() == {first: [(10, 14)], second: [(14, 18)]}

    assert f"demand {first}" in lab.ctl(f"amend {second} {hours(10, 14)}", 1)
    lab.ctl(f"amend {second} --expiry {day}T22:00")
    outage = f"maintenance add splice hub-1 --start {day}T16:00 --duration 1h --json"
    foreseen = lab.ctl(f"{outage} --dry-run")["displaced"]
    assert booked() == {first: [(10, 14)], second: [(14, 22)]}
    assert lab.ctl(outage)["displaced"] == foreseen
    assert [(each["id"], each["outcome"]) for each in foreseen] == [(second, "paused")]

    urgent = f"node-13 node-14 -f 0.9 -n 150000 {hours(19, 20)}"
    lab.ctl(f"quote {urgent}", 1)
    assert re.search(rf"demand {second} .*: paused", lab.ctl(f"quote {urgent} --preempt"))
    third = lab.ctl(f"submit {urgent} --preempt --json")
    assert [each["id"] for each in third["displaced"]] == [second]
    assert booked() == {
        first: [(10, 14)],
        second: [(14, 16), (17, 19), (20, 22)],
        third["id"]: [(19, 20)],
    }
    assert lab.ctl(f"calendar {week} --ics").count("BEGIN:VEVENT") == 6

    small = "node-12 node-14 -f 0.9 -n 10"
    windows = lab.ctl(f"free {small} --from {day}T16:00")
    assert re.search(r"0% +maintenance splice", windows)
    earliest = re.search(r"windows of 10m:\n(.*)", windows)[1]
    assert earliest.startswith(f"--start {day}T17:00")
    lab.ctl(f"quote {small} {earliest}")
    usage = lab.ctl("usage --by node --from yesterday --json")["rows"]
    assert {row["name"]: row["demands"] for row in usage}["node-11"] == 1

    lab.ctl("maintenance remove splice")
    for each in booked():
        lab.ctl(f"terminate {each}")
    assert "no bookings and no maintenance" in lab.ctl(f"calendar {week}")


def test_the_page_on_clients(lab, stalls):
    client, *_ = examples("clients.md", "python")
    asking, booking = linked_example("quote"), linked_example("booking")
    assert len([line for line in client.splitlines() if line]) <= 10

    def served_through_the_switch():
        assert lab.python(client).splitlines() == ["('node-10', 'egi-1-0', 'node-14')", "satisfied"]
        wait_for(lambda: "with node-10: satisfied" in lab.served.read_text())
        wait_for(lambda: lab.journal.exists() and " 1 5\n" in lab.journal.read_text())

    # The agent skips what it is too late for, and five attempts take a quarter of a second.
    stalls.retry(served_through_the_switch, allowed_s=0.25, disk=False)
    assert lab.python(asking).splitlines()[-1] == "accepted"
    assert lab.python(booking) == "2000 packets, with 0 pauses\n"


def test_the_page_on_notebooks(lab, stalls):
    (program,) = examples("notebooks.md", "python")

    def satisfied():
        assert lab.python(program) == "satisfied\n"

    stalls.retry(satisfied, allowed_s=0.25, disk=False)


def test_arqonctl_names_the_programs_beside_a_node(lab):
    with blocking.connect(lab.daemon.endpoint, "node-12", beside="sweep") as node:
        demand = node.submit("node-14", instances=5, min_fidelity=0.9, expiry="10m")
        assert re.search(r"node-12 .* up .* sweep\n", lab.ctl("nodes"))
        assert re.search(r"run by +sweep on node-12", lab.ctl(f"demand {demand.id}"))
        demand.terminate()


def test_the_page_on_streams_shares_and_channels(lab):
    *_, stream = examples("clients.md", "python")
    shares, channels = linked_example("share"), linked_example("channels")
    with blocking.connect(lab.daemon.endpoint, "node-11", features=["stream"]):
        assert re.fullmatch(r"\d+ packets a second\nsatisfied\n", lab.python(stream))
        assert re.fullmatch(r"\d+ packets a second\n0.5\n", lab.python(shares))
    with running(lab.write("channels.py", channels.replace("node-14", "node-11"))):
        wait_for(lambda: lab.node("node-11")["features"] == ["channels"])
        served = lab.ctl(f"submit node-12 node-11 {TERMS} --json")["id"]
        wait_for(lambda: lab.ctl(f"demand {served} --json")["reported"].get("node-11"))
        lab.ctl(f"terminate {served}")


def test_the_page_on_drivers(tmp_path, stalls):
    (tmp_path / "my_lab.py").write_text(MY_LAB)
    (tmp_path / "my_hub.py").write_text(examples("drivers.md", "python")[0])
    (tmp_path / "hub.toml").write_text(examples("drivers.md", "toml")[0] + "interval_s = 0.4\n")
    command = [sys.executable, "-m", "agents.run", "check", tmp_path / "hub.toml"]

    def conforms():
        checked = subprocess.run(command, capture_output=True, text=True)
        assert (checked.returncode, checked.stdout.splitlines()[-1]) == (0, "my_hub:Hub conforms")

    # The check sees the stalls of its own process, but not those of the driver's thread alone.
    stalls.retry(conforms, allowed_s=0.4, disk=False)


def test_waiting_draws_a_bar_on_a_terminal_and_ends_when_the_demand_is_satisfied(lab, stalls):
    line = f"-e {lab.daemon.endpoint} --timeout 30 submit node-13 node-14 {TERMS} --wait --json"
    terminal = os.environ | {"FORCE_COLOR": "1", "TERM": "xterm", "ARQON_KEY": ""}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": terminal}
    with (
        blocking.connect(lab.daemon.endpoint, "node-13") as node,
        running("-m", "agents.ctl.main", *line.split(), **pipes) as waiting,
    ):

        def first_attempt_as_published():
            first = next(attempts_of(next(filter(len, node.schedules(timeout=30)))))
            held = lab.ctl(f"schedule node-13 --interval {first.interval} --json")
            assert {"id": first.id, "demand": first.demand}.items() <= held["attempts"][0].items()
            assert "minimal" in lab.ctl(f"schedule egi-1-0 --interval {first.interval} --limit 99")
            return first

        first = with_schedules(stalls, first_attempt_as_published)
        node.demand(first.demand).report(5)
        output, bar = waiting.communicate()
    assert (waiting.returncode, json.loads(output)["status"]) == (0, "satisfied")
    assert "5/5" in bar


def test_a_drained_hub_admits_nothing_until_it_is_restored(lab):
    lab.ctl("drain hub-1")
    try:
        assert lab.node("egi-1-0")["drained"]
        assert lab.ctl(f"submit node-12 node-14 {TERMS} --json", 1)["reason"]["code"] == "drained"
    finally:
        lab.ctl("restore hub-1")
    assert lab.ctl(f"--json quote node-12 node-14 {TERMS}")["status"] == "accepted"


def test_a_hub_stands_for_its_egis(lab, stalls):
    made = lab.ctl(f"submit node-12 node-14 {TERMS} --json")["id"]
    over = {
        hub: [each["id"] for each in lab.ctl(f"demands --node {hub} --json")["demands"]]
        for hub in ("hub-0", "hub-1")
    }
    lab.ctl(f"terminate {made}")
    assert (over["hub-0"], made in over["hub-1"]) == ([], True)
    assert "egi-1-0, interval" in with_schedules(stalls, lambda: lab.ctl("schedule hub-1"))
    held = with_schedules(stalls, lambda: lab.ctl("schedule hub-1 --json"))
    assert (held["hub"], [each["component"] for each in held["schedules"]]) == (
        "hub-1",
        ["egi-1-0"],
    )


def test_the_documented_server_serves_an_operators_demand_at_its_source(lab):
    made = lab.ctl(f"submit node-14 node-12 {TERMS} --json")["id"]
    wait_for(lambda: lab.ctl(f"demand {made} --json")["reported"].get("node-14"))
    lab.ctl(f"terminate {made}")
    wait_for(lambda: "with node-12: terminated" in lab.served.read_text())


def test_a_later_expiry_for_a_live_session_is_not_passed_off_as_booked(lab):
    line = "submit node-12 node-14 -n 5 -f 0.9 --session twice --json --expiry"
    first, second = lab.ctl(f"{line} 2h"), lab.ctl(f"{line} 3h")
    lab.ctl(f"terminate {first['id']}")
    assert (first["differences"], second["id"]) == ([], first["id"])
    assert second["differences"][-1]["holds_us"] == first["expiry_us"]


def test_a_users_text_stays_text(lab):
    session = "[bold]:smile:\x1b[2J"
    made = lab.ctl(f"submit node-12 node-14 {TERMS} --session '{session}' --metadata a=b=c --json")
    assert (made["session"], made["metadata"]) == (session, {"a": "b=c"})
    lab.ctl(f"terminate {made['id']}")
    for line in ("demands --status terminated", f"demand {made['id']}"):
        assert "[bold]:smile:\\x1b[2J" in lab.ctl(line)
    assert "terminated" in lab.ctl(f"demand {made['id']} --wait", 1)


@pytest.mark.parametrize(
    ("line", "exit_code", "said"),
    [
        ("quote node-12 node-14 -n 5 -f 0.9999 --expiry 1h", 1, "fidelity_unreachable"),
        ("submit node-12 node-14 -n 5 -f 0.9 --expiry 0.1", 1, "earliest expiry"),
        ("submit node-12 node-14 -n 5 -f 0.9 --expiry soon", 2, "expiry: 'soon' is not a duration"),
        ("schedule egi-1-0 --interval next", 2, "--interval"),
        ("drain ''", 2, "component"),
        ("status --key absent.key", 2, "absent.key: No such file"),
        ("demand 99999", 4, "no demand 99999"),
        ("drain nowhere", 4, "nowhere"),
        ("demands --node hub1", 4, "no component or hub 'hub1'; did you mean hub-1?"),
        ("schedule hub1", 4, "no component or hub 'hub1'; did you mean hub-1?"),
        ("schedule egi-1-0 --interval 5", 4, "not published"),
    ],
)
def test_exit_codes(lab, line, exit_code, said):
    assert said in lab.ctl(line, exit_code)


def test_a_daemon_that_is_not_there_is_named(scripted):
    scripted.stop()
    arguments = ["status", "-e", scripted.endpoint, "--timeout", "50ms", "--json"]
    result = CliRunner().invoke(app, arguments)
    assert (result.exit_code, json.loads(result.stdout)["error"]["code"]) == (3, "unreachable")
    assert f"no answer from {scripted.endpoint}" in result.stderr


@pytest.mark.parametrize(
    ("line", "variable"),
    [
        ("demands", "{right}"),
        ("-e {right} demands", "wrong"),
        ("-e wrong demands -e {right}", "wrong"),
    ],
)
def test_an_option_overrules_its_variable_and_an_earlier_option(scripted, line, variable):
    settings = {"ARQON_ENDPOINT": variable.format(right=scripted.endpoint), "ARQON_TIMEOUT": "30"}
    result = CliRunner().invoke(app, line.format(right=scripted.endpoint), env=settings)
    assert (result.exit_code, result.stdout) == (0, "no demands\n")


def test_a_drain_shows_whatever_a_drivers_fault_says(scripted):
    node = node_view(drained=True, fault="the drain is blocked")
    scripted.answers["nodes"] = lambda request: {"nodes": [node]}
    result = CliRunner().invoke(app, ["nodes", "-e", scripted.endpoint, "--timeout=30"])
    assert "the drain is blocked, drained" in result.stdout


def test_demands_are_listed_past_one_page(scripted):
    scripted.answers["list_demands"] = lambda request: {
        "demands": [demand(id=request["after"] + 1)],
        "more": request["after"] < 2,
    }
    result = CliRunner().invoke(app, ["demands", "-e", scripted.endpoint, "--timeout=30", "--json"])
    assert [each["id"] for each in json.loads(result.stdout)["demands"]] == [1, 2, 3]


def test_a_demand_that_one_end_satisfied_shows_that_ends_count(scripted):
    views = [
        demand(1, status="satisfied", reported={"bob": 5}),
        demand(2, status="satisfied", reported={"alice": 5, "bob": 5}, packets=5),
        demand(3, status="expired", reported={"bob": 4}),
    ]
    scripted.answers["list_demands"] = lambda request: {"demands": views, "more": False}
    result = CliRunner().invoke(app, ["demands", "-a", "-e", scripted.endpoint, "--timeout=30"])
    assert re.findall(r"\d/5(?: at \w+)?", result.stdout) == ["5/5 at bob", "5/5", "0/5"]


def test_a_counter_offer_is_printed_as_options_that_ask_for_it(scripted):
    offer = {"expiry_us": 1_893_456_000_000_000, "instances": 40}
    reason = {"code": "no_capacity", "message": "full", "bottleneck": "egi", "load": 0.97}
    scripted.answers["quote"] = lambda request: {
        "status": "rejected",
        "agreement": None,
        "reason": reason | {"offers": [offer]},
    }
    asking = f"quote alice bob -f 0.9 -e {scripted.endpoint} --timeout 30"
    refusal = CliRunner().invoke(app, f"{asking} -n 100 --expiry 1m")
    assert (refusal.exit_code, "egi, 97% reserved" in refusal.stdout) == (1, True)
    options = re.search(r"counter-offer +(.*)", refusal.stdout)[1]
    CliRunner().invoke(app, f"{asking} {options}")
    assert offer.items() <= scripted.of("quote")[1]["demand"].items()
