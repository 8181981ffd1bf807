from dataclasses import replace

import pytest

from arqond.gateway.sessions import MAX_OPERATORS, Identity
from arqond.model.demand import Status
from tests.support.core import Wire
from tests.support.daemon import Refused


def refusal(wire, *request, **fields):
    with pytest.raises(Refused) as refused:
        wire.call(*request, **fields)
    return refused.value.code


def fault_of(wire, component):
    return wire.state.network_manager.health.fault_of(component)


def test_a_name_keeps_its_id_and_the_newer_connection_wins():
    wire = Wire()
    first = wire.call("hub-w", "register", name="hub-w", role="component")
    second = wire.call("elsewhere", "register", name="hub-w", role="component")
    assert first["node_id"] == second["node_id"]
    assert second["components"] == ["west"]
    assert len({each.node_id for each in wire.state.network_manager.peers.values()}) == len(
        wire.peers
    )
    assert refusal(wire, "hub-w", "heartbeat") == "replaced"
    assert refusal(wire, "stranger", "heartbeat") == "not_registered"


@pytest.mark.parametrize(
    ("name", "role"), [("nobody", "end_node"), ("west", "component"), ("a1", "component")]
)
def test_only_what_the_network_has_can_register(name, role):
    assert refusal(Wire(), "new", "register", name=name, role=role) == "unknown_component"


def test_a_registration_adds_a_component_only_if_the_operator_allows_it():
    def declaring(name, **fields):
        return {"name": "a4", "role": "end_node", "declare": [{"name": name, **fields}]}

    request = declaring("a4", kind="end_node", egis=["west"])
    assert refusal(Wire(), "a4", "register", **request) == "forbidden"
    wire = Wire(allow_new_components=True)
    on_a_junction = declaring("a4", kind="end_node", egis=["jw"])
    assert refusal(wire, "a4", "register", **on_a_junction) == "bad_declaration"
    another = declaring("a5", kind="end_node", egis=["west"])
    assert refusal(wire, "a4", "register", **another) == "forbidden"
    wire.call("a4", "register", **request)
    assert wire[wire.ask_for("a4", "b1")["id"]].status is Status.ACCEPTED


def test_a_key_is_bound_to_a_name_and_a_role():
    wire, key = Wire(), Identity("a1", "end_node")
    for name, role in [("a2", "end_node"), ("a1", "operator")]:
        assert refusal(wire, "new", "register", key, name=name, role=role) == "forbidden"
    assert refusal(wire, "a2", "status", key) == "forbidden"
    assert wire.call("new", "register", key, name="a1", role="end_node")["name"] == "a1"


def test_a_peer_acts_only_as_itself_and_sees_only_its_own():
    wire = Wire()
    id = wire.ask_for("a1", "a2")["id"]
    wire.advance(2)
    forbidden = [
        ("a3", "submit", {"key": "k", "demand": wire.terms(source="a1")}),
        ("a3", "capabilities", {"source": "a1", "destination": "a2"}),
        ("a3", "get_schedule", {"component": "a1"}),
        ("a3", "ack_schedule", {"component": "a1", "interval": 1003}),
        ("a3", "heartbeat", {"not_ready": {"west": "so I say"}}),
        ("a3", "measure", {"component": "west", "pairs": 1, "duration_us": 10**9}),
        ("a3", "measure", {"path": ["a1", "west", "a2"], "pairs": 1, "duration_us": 10**9}),
        ("a3", "register", {"name": "a1", "role": "end_node"}),
        ("a3", "drain", {}),
        ("a3", "restore", {}),
        ("a3", "nodes", {}),
        ("hub-w", "submit", {"key": "k", "demand": wire.terms()}),
        ("hub-w", "list_demands", {}),
        ("op", "report", {"demand": id, "packets": 1}),
    ]
    assert {refusal(wire, peer, kind, **fields) for peer, kind, fields in forbidden} == {
        "forbidden"
    }
    for kind in ("get_demand", "terminate", "report", "ack_demand"):
        assert refusal(wire, "a3", kind, demand=id, packets=1, sequence=1) == "unknown_demand"
    assert wire.call("a3", "list_demands")["demands"] == wire.pushes("a3", "demand") == []
    assert {each["component"] for each in wire.pushes("a3", "schedule")} == {"a3"}


def test_an_operator_acts_for_any_source_and_pages_through_the_ledger():
    wire = Wire()
    ids = [wire.ask_for("op", source="a1", pairs=n % 2)["id"] for n in range(5)]
    first = wire.call("op", "list_demands", include_ended=True, limit=3)
    rest = wire.call("op", "list_demands", include_ended=True, after=ids[2])
    assert [each["id"] for each in first["demands"] + rest["demands"]] == ids
    assert (first["more"], rest["more"]) == (True, False)
    assert [each["id"] for each in wire.call("a2", "list_demands")["demands"]] == ids[1::2]


def test_the_directory_lists_the_discoverable_that_would_serve():
    wire = Wire()
    wire.call("a2", "register", name="a2", role="end_node", discoverable=True)
    wire.call("b1", "register", name="b1", role="end_node", discoverable=True, accept_from=["a3"])
    assert wire.call("a1", "directory")["end_nodes"] == ["a2"]
    assert wire.call("a3", "directory")["end_nodes"] == ["a2", "b1"]
    assert wire.ask_for("a1", "b1")["reason"]["code"] == "peer_refuses"
    assert wire.call("b1", "list_demands", include_ended=True)["demands"] == []


def test_silence_kills_and_registering_revives():
    wire = Wire()
    wire.silent = {"hub-w"}
    wire.advance(2)
    assert fault_of(wire, "west") is None
    wire.advance(0.25)
    assert fault_of(wire, "west") == "no heartbeat"
    assert refusal(wire, "hub-w", "heartbeat") == "not_registered"
    wire.call("hub-w", "register", name="hub-w", role="component")
    assert fault_of(wire, "west") is None


def test_a_pause_of_the_daemon_kills_no_one():
    wire = Wire()
    wire.silent = set(wire.peers)
    wire.step(60)
    assert len(wire.gateway.sessions.devices) == len(wire.peers)


def test_a_component_can_be_alive_and_not_ready():
    wire = Wire()
    reply = wire.call("hub-w", "heartbeat", not_ready={"west": "relocking"})
    assert reply["faults"] == {"west": "not ready (relocking)"}
    assert wire.call("hub-w", "heartbeat")["faults"] == {}


@pytest.mark.parametrize(("offset_us", "beats"), [(80_000, 1), (-80_000, 9)])
def test_a_clock_that_is_off_makes_a_peer_not_ready_but_a_delay_does_not(offset_us, beats):
    wire = Wire()
    wire.silent = {"jw"}
    for _ in range(beats):
        assert fault_of(wire, "jw") is None
        wire.advance(0.25)
        wire.call("jw", "heartbeat", clock_us=wire.now_us + offset_us)
    assert "its clock is off by" in fault_of(wire, "jw")
    (node,) = [each for each in wire.call("op", "nodes")["nodes"] if each["name"] == "jw"]
    assert node["clock_offset_us"] == offset_us
    assert wire.call("jw", "heartbeat", clock_us=wire.now_us)["faults"] == {}


def test_a_flood_is_refused_but_its_heartbeats_and_others_are_not():
    wire = Wire(rules={"requests_per_s": 8, "request_burst": 10})
    wire.advance(2)
    for _ in range(10):
        wire.call("a1", "status")
    assert refusal(wire, "a1", "status") == "rate_limited"
    assert refusal(wire, "again", "register", name="a1", role="end_node") == "rate_limited"
    wire.call("a1", "heartbeat")
    wire.call("a2", "status")
    wire.advance(0.25)
    wire.call("a1", "status")


def test_operators_connections_are_bounded():
    wire = Wire()
    wire.advance(1)
    for number in range(MAX_OPERATORS):
        wire.call(f"op-{number}", "register", name="op", role="operator")
    assert refusal(wire, "op", "status") == "not_registered"


def test_new_timing_reaches_peers_through_a_fresh_welcome_and_kills_no_one():
    wire = Wire()
    wire.gateway.presence.reconfigure(replace(wire.rules, heartbeat_us=100_000), wire.now)
    assert refusal(wire, "jw", "heartbeat") == "not_registered"
    assert wire.call("jw", "register", name="jw", role="component")["heartbeat_us"] == 100_000
    wire.advance(7)
    assert fault_of(wire, "je") is None
    wire.advance(0.25)
    assert (fault_of(wire, "jw"), bool(fault_of(wire, "je"))) == (None, True)


def test_registering_again_does_not_make_a_peer_ready():
    wire = Wire()
    wire.call("hub-w", "heartbeat", not_ready={"west": "relocking"})
    wire.gateway.presence.reconfigure(replace(wire.rules, heartbeat_us=100_000), wire.now)
    wire.call("hub-w", "register", name="hub-w", role="component", boot="first")
    assert fault_of(wire, "west") == "not ready (relocking)"


def test_a_held_component_whose_peer_never_returns_stays_down():
    wire = Wire(hold_down_us=10_000_000)
    for not_ready in [{"jw": "flap"}, {}] * 2:
        wire.call("jw", "heartbeat", not_ready=not_ready)
    wire.gateway.presence.reconfigure(replace(wire.rules, heartbeat_us=100_000), wire.now)
    wire.advance(12)
    assert fault_of(wire, "jw") == "did not register again"


def test_a_declared_rate_of_next_to_nothing_leaves_every_value_finite():
    wire = Wire(allow_new_components=True)
    egi = {"kind": "egi", "name": "slow", "rate_hz": 1e-320, "fidelity": 0.9}
    wire.call("hub", "register", name="hub", role="component", declare=[egi])
    for name in "xy":
        node = {"kind": "end_node", "name": name, "egis": ["slow"]}
        wire.call(name, "register", name=name, role="end_node", declare=[node])
    assert wire.call("x", "measure", path=["x", "slow", "y"], pairs=10**6, duration_us=10**6)
    assert "inf" not in repr(wire.state.network_manager.registry())
