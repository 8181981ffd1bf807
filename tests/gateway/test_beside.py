"""Programs that join an end node beside its main one."""

from dataclasses import replace
from random import Random

import pytest

from arqond.gateway.sessions import Identity
from arqond.model.network import Calibration
from arqond.model.runners import MAX_PROGRAMS, runner_key
from arqond.model.time import to_us
from tests.support.core import TWINS, Wire, assert_holds_all, at, refusal

ACCEPTED, DOWN, BACK = (
    "accepted",
    ("suspended", "component_down"),
    ("accepted", "component_returned"),
)


def join(wire, program="notebook", node="a1", boot="first", **fields):
    """Returns the connection, which is named so that `Wire` keeps it beating."""
    connection = runner_key(node, program)
    wire.silent.discard(connection)
    wire.call(connection, "join", name=node, program=program, boot=boot, **fields)
    return connection


class Shared(Wire):
    """Every program acknowledges what it is sent, over the wire, unless it is silent or deaf."""

    def acknowledge(self, interval):
        pass

    def beat(self):
        super().beat()
        for key, session in list(self.gateway.sessions.devices.items()):
            if key not in self.silent | self.deaf:
                for part in [*session.resends._due]:
                    if not isinstance(part, int):
                        self.call(key, "ack_schedule", **part._asdict())

    def changes(self, demand):
        history = self.shown(demand)["history"][3:]
        return [(each["status"], each["reason"]["code"]) for each in history]

    def sent_to(self, connection):
        """The demands that it was pushed, and those that its schedules name."""
        inbox = self.inbox[connection]
        pushed = {each["demand"]["id"] for each in inbox if each["type"] == "demand"}
        tasks = [task for each in inbox for task in each.get("tasks", ())]
        return pushed, {task["demand"] for task in tasks}


def test_each_program_hears_of_its_own_demands_and_attempts_alone():
    wire = Shared()
    servers, incoming = wire.ask_for("a1", "a2"), wire.ask_for("a3", "a1")
    notebook, other = join(wire), join(wire, "other")
    own = wire.ask_for(notebook, "a2")
    wire.advance(5)
    assert wire.sent_to(notebook) == ({own["id"]},) * 2
    assert wire.sent_to("a1") == ({servers["id"], incoming["id"]},) * 2
    assert wire.sent_to(other) == (set(), set())
    assert wire.sent_to("a2") == ({servers["id"], own["id"]},) * 2
    for connection, ids in (notebook, [own["id"]]), ("a1", [servers["id"], incoming["id"]]):
        assert [each["id"] for each in wire.call(connection, "list_demands")["demands"]] == ids
    assert wire.shown(own)["beside"] == {"a1": "notebook"}
    assert wire.changes(own) == wire.changes(servers) == []

    # Both ends of the demand have the same attempts, by their ids and times.
    theirs, wire.inbox["a1"] = wire.runs("a2", own), wire.inbox[notebook]
    assert wire.runs("a1", own) == theirs != []
    whole, part = (wire.call(by, "get_schedule", component="a1") for by in ("op", notebook))
    assert (len(whole["tasks"]), len(part["tasks"])) == (3, 1)


def test_a_program_cannot_act_on_anothers_demand_but_may_ask_about_it():
    wire = Shared()
    notebook = join(wire)
    demands = {notebook: wire.ask_for("a1"), "a1": wire.ask_for(notebook)}
    for stranger, demand in demands.items():
        for kind, fields in (
            ("report", {"packets": 1}),
            ("terminate", {}),
            ("amend", {"instances": 3}),
            ("ack_demand", {"sequence": 3}),
        ):
            error = refusal(wire, stranger, kind, demand=demand["id"], **fields)
            assert error.code == "unknown_demand"
        assert wire.call(stranger, "explain", demand=demand["id"])["sentences"]
        assert refusal(wire, join(wire, node="a3"), "explain", demand=demand["id"])


@pytest.mark.parametrize("how", ["leaves", "dies", "restarts", "is deaf", "is not ready"])
def test_whatever_a_program_does_it_costs_only_its_own_demands(how):
    wire = Shared(features=("stream",))
    notebook, other = join(wire), join(wire, "other")
    others = [wire.ask_for("a1", stream=True), wire.ask_for("a3", "a1"), wire.ask_for(other)]
    own = wire.ask_for(notebook)
    wire.advance(4)
    match how:
        case "leaves":
            wire.call(notebook, "leave")
        case "dies":
            wire.silent.add(notebook)
        case "restarts":
            join(wire, boot="second")
        case "is deaf":
            wire.deaf.add(notebook)
        case "is not ready":
            wire.silent.add(notebook)
            wire.call(notebook, "heartbeat", not_ready={"a1": "busy"})
    wire.advance(4)
    assert wire.shown(own)["history"][3]["reason"]["component"] == "a1"
    assert "'notebook'" in wire.shown(own)["history"][3]["reason"]["message"]
    assert [wire.changes(each) for each in others] == [[]] * 3
    assert not wire.overview().faults


@pytest.mark.parametrize("how", ["dies", "restarts", "is deaf"])
def test_nor_does_the_main_programs_absence_cost_those_beside_it(how):
    wire = Shared()
    own, servers = wire.ask_for(join(wire)), wire.ask_for("a1")
    wire.advance(4)
    if how == "restarts":
        wire.call("a1", "register", name="a1", role="end_node", boot="second")
    else:
        (wire.silent if how == "dies" else wire.deaf).add("a1")
    wire.advance(4)
    assert wire.changes(servers)
    assert wire.changes(own) == []


def test_a_program_works_without_a_main_one_but_serves_no_one_else():
    wire = Shared()
    wire.silent.add("a1")
    wire.advance(3)
    notebook = join(wire)
    assert wire.call(notebook, "quote", demand=wire.terms())["status"] == ACCEPTED
    assert wire.shown(wire.ask_for(notebook))["status"] == ACCEPTED
    reason = wire.ask_for("a2", "a1")["reason"]
    assert reason["code"] == "end_node_unavailable"
    assert "runs only what it submits" in reason["message"]


def test_a_fault_that_the_main_program_reports_holds_for_the_whole_node():
    wire = Shared()
    own = wire.ask_for(notebook := join(wire))
    wire.silent.add("a1")
    wire.call("a1", "heartbeat", not_ready={"a1": "the laser is unlocked"})
    assert wire.call(notebook, "heartbeat")["faults"] == {"a1": "not ready (the laser is unlocked)"}
    wire.silent.clear()
    wire.advance(1)
    assert wire.changes(own) == [DOWN, BACK]


def test_a_named_program_finds_its_demands_and_missed_endings_again():
    wire = Shared()
    notebook = join(wire)
    running, ending, booked = (
        wire.ask_for(notebook),
        wire.ask_for(notebook),
        wire.book(600, 610, by=notebook),
    )
    wire.call(notebook, "leave")
    wire.call("a2", "terminate", demand=ending["id"])
    wire.advance(1)
    wire.inbox.clear()
    join(wire, boot="second")
    wire.advance(1)
    assert wire.sent_to(notebook)[0] == {running["id"], ending["id"], booked["id"]}
    assert wire.sent_to("a1")[0] == set()
    assert wire.changes(running) == [DOWN, BACK]
    assert wire.changes(booked) == [(ACCEPTED, "at_risk"), (ACCEPTED, "promise_restored")]


@pytest.mark.parametrize("heir", ["a1", runner_key("a1", "heir")])
def test_a_session_changes_hands_only_once_its_program_has_gone(heir):
    wire = Shared()
    notebook, _ = join(wire), join(wire, "heir")
    terms = wire.terms(session="run")
    demand = wire.call(notebook, "submit", key="first", demand=terms)
    for key in ("first", "second"):
        error = refusal(wire, heir, "submit", key=key, demand=terms)
        assert (error.code, "'notebook'" in error.message) == ("session_conflict", True)
    assert wire[demand["id"]].keys == (("a1", "first"),)
    wire.advance(3)
    wire.call(notebook, "leave")
    assert wire.call("op", "submit", key="k", demand=terms | {"source": "a1"})["beside"]
    assert wire.call(heir, "submit", key="second", demand=terms)["id"] == demand["id"]
    wire.call("a2", "amend", demand=demand["id"], instances=150)
    wire.advance(5)
    assert wire.changes(demand) == [DOWN, BACK, (ACCEPTED, "amended")]
    assert wire.sent_to(heir) == ({demand["id"]},) * 2
    assert wire.call(join(wire, boot="second"), "list_demands")["demands"] == []


def test_a_program_cannot_take_a_session_from_a_main_one_that_is_only_not_ready():
    wire = Shared()
    terms = wire.terms(session="run")
    wire.call("a1", "submit", key="first", demand=terms)
    wire.call("a1", "heartbeat", not_ready={"a1": "locking"})
    assert "the main program" in refusal(wire, join(wire), "submit", key="k", demand=terms).message


def test_features_are_each_programs_own():
    wire = Shared(features=("stream",))
    assert wire.ask_for(join(wire), stream=True)["reason"]["code"] == "peer_lacks_feature"
    assert wire.shown(wire.ask_for("a1", stream=True))["status"] == ACCEPTED
    wire.call("a1", "register", name="a1", role="end_node", boot="second")
    streaming = join(wire, "streaming", features=["stream"])
    assert wire.shown(wire.ask_for(streaming, stream=True))["status"] == ACCEPTED


def test_calibrations_stay_with_the_main_program():
    wire = Shared(replace(TWINS, calibrations={"lock": Calibration(("a1",), 10_000, 1)}))
    own = wire.ask_for(notebook := join(wire))
    wire.advance(5)
    assert (wire.sent_to("a1")[1], wire.sent_to(notebook)[1]) == ({None}, {own["id"]})


def test_a_program_that_goes_during_maintenance_is_missed_when_that_ends():
    wire = Shared()
    own = wire.ask_for(notebook := join(wire))
    outage = {"components": ["a1"], "start_us": at(5), "duration_us": to_us(3)}
    wire.call("op", "add_maintenance", name="repair", **outage)
    wire.advance(5.5)
    wire.call(notebook, "leave")
    wire.advance(4)
    assert wire.changes(own)[-1] == DOWN


@pytest.mark.parametrize("returns", [True, False])
def test_programs_and_their_demands_outlast_a_restart_of_the_daemon(tmp_path, returns):
    wire = Shared()
    own, servers = wire.ask_for(notebook := join(wire)), wire.ask_for("a1")
    wire.advance(4)
    assert_holds_all(wire.saved(), wire)
    wire.inbox.clear()
    wire.start_again(tmp_path)
    if returns:
        join(wire)
    wire.advance(7)
    assert wire.sent_to("a1") == ({servers["id"]},) * 2
    assert wire.changes(servers) == []
    if returns:
        assert (wire.changes(own), wire.sent_to(notebook)) == ([], ({own["id"]},) * 2)
    else:
        assert wire.changes(own)[-1] == DOWN
        assert not wire.controller.view.programs


def test_who_may_join_and_how_many():
    wire = Shared()
    asked = {"name": "a1", "program": "p"}
    assert refusal(wire, "new", "join", Identity("a2", "end_node"), **asked).code == "forbidden"
    assert refusal(wire, "new", "join", **asked | {"name": "jw"}).code == "unknown_component"
    assert refusal(wire, "a1", "join", **asked).code == "forbidden"
    assert refusal(wire, "a1", "leave").code == "forbidden"
    assert "main program" in refusal(wire, "new", "join", **asked, discoverable=True).message
    assert refusal(wire, "new", "register", name=join(wire), role="end_node")
    for number in range(1, MAX_PROGRAMS):
        last = join(wire, str(number))
    assert refusal(wire, "new", "join", **asked).code == "too_many_programs"
    join(wire, "1", boot="second")
    wire.call(last, "leave")
    wire.call("new", "join", **asked)
    nodes = {each["name"]: each for each in wire.call("op", "nodes")["nodes"]}
    assert (len(nodes["a1"]["beside"]), nodes["a2"]["beside"]) == (MAX_PROGRAMS, [])


@pytest.mark.parametrize("seed", range(3))
def test_any_coming_and_going_leaves_the_others_and_the_daemon_as_they_were(seed):
    random, wire = Random(seed), Shared(suspension_grace_us=to_us(3))
    steady = [wire.ask_for(by, expiry_s=100) for by in ("a1", join(wire, "steady"))]
    before, joined = wire.state.network_manager.registry(), []
    for step in range(60):
        if not joined or random.random() < 0.4:
            joined.append(join(wire, str(random.randrange(6)), boot=str(step)))
        elif random.random() < 0.5:
            wire.ask_for(random.choice(joined), instances=5, expiry_s=10)
        elif random.random() < 0.5:
            wire.call(random.choice(joined), "leave")
        else:
            wire.silent.add(random.choice(joined))
        wire.advance(0.5)
        joined = sorted(set(joined) & wire.gateway.sessions.devices.keys())
    wire.silent.update(joined)
    wire.advance(12)
    assert wire.state.ledger.last_id > 8
    assert [*wire.state.ledger.live] == [each["id"] for each in steady]
    assert [wire.changes(each) for each in steady] == [[], []]
    assert wire.state.network_manager.registry() == before
