"""What the page's routes say of a controller on a virtual clock, with its archive on disk."""

import json
from concurrent.futures import CancelledError
from contextlib import closing
from dataclasses import replace
from itertools import count
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest

from arqond.daemon import clock
from arqond.daemon.http import kept
from arqond.daemon.http.page import LivePage
from arqond.demands.record import Change
from arqond.gateway.load import Load
from arqond.model.demand import Status
from arqond.model.network import Calibration, EndNode, Group
from arqond.model.reason import Code, Reason
from arqond.model.time import SECOND_US
from arqond.page.listing import ROWS
from arqond.page.standing import Standing
from arqond.page.views import state_view
from tests.support.core import TWINS, at
from tests.support.stored import Stored

ODD = 'Lab "5%_" <b>'
NETWORK = replace(
    TWINS,
    end_nodes={**TWINS.end_nodes, "a14": EndNode(("west",)), ODD: EndNode(("east",))},
    groups={"optics": Group(("a14",))},
)


class Lab(Stored):
    def routes(self, on_loop=lambda work: work()):
        return LivePage(self.controller.view, on_loop, Load, self.store.search).routes()

    def get(self, route, **query):
        response = self.routes()[f"/page/{route}"](urlencode(query, doseq=True))
        assert response.status == 200, response.body
        return json.loads(response.body)

    def found(self, words="", **query):
        return [each["id"] for each in self.get("demands", q=words, **query)["demands"]]

    def flood(self, how_many):
        for _ in range(how_many):
            self.controller.submit(self.demand("b2", "b1", pairs=0), self.now_us)
        self.settle()


@pytest.fixture
def lab(tmp_path, monkeypatch):
    with closing(Lab(tmp_path, network=NETWORK)) as lab:
        monkeypatch.setattr(clock, "now", lambda: lab.now)
        yield lab


def test_many_viewers_share_one_overview_and_one_encoding(lab, monkeypatch):
    time, looks = SimpleNamespace(monotonic=lambda: 0.0), count()
    monkeypatch.setattr(kept, "time", time)
    lab.step(1)
    routes, interval = lab.routes(lambda work: (next(looks), work())[1]), max(lab.schedules)
    columns = routes["/page/schedule"](f"interval={interval}").body
    for route in ["state", "network", "demands"] * 50:
        assert routes[f"/page/{route}"]("").status == 200
    assert next(looks) == 1

    time.monotonic = lambda: 10.0
    lab.ask_for()
    assert len(json.loads(routes["/page/state"]("").body)["demands"]) == 1
    assert routes["/page/schedule"](f"interval={interval}").body is columns


def test_an_overview_does_not_change_with_the_controller(lab):
    lab.set_fault("west", "out of calibration")
    overview = lab.overview()
    before = json.dumps(state_view(overview))
    lab.set_fault("west", None)
    lab.ask_for()
    lab.controller.drain("east")
    assert any(lab.overview().busy_us.values())
    assert json.dumps(state_view(overview)) == before and not overview.live
    assert json.loads(before)["faults"] == [["west", "out of calibration"]]


def test_no_stage_crowds_out_another_and_the_last_to_end_is_first(lab):
    long, running = (lab.ask_for(instances=5)["id"] for _ in range(2))
    booked = [lab.book(900 - 2 * n, 902 - 2 * n, instances=1)["id"] for n in range(ROWS + 5)]
    lab.flood(ROWS + 5)
    lab.step(0.25)
    lab.call("a1", "terminate", demand=long)
    state = lab.get("state")
    ids = [each["id"] for each in state["demands"]]
    assert ids[: ROWS + 2] == [running, *booked[::-1][:ROWS], long] and len(ids) == 2 * ROWS + 1
    assert state["totals"] == {"current": 1, "booked": ROWS + 5, "ended": ROWS + 6}
    assert state["demands"][1]["next_us"] == at(900 - 2 * (ROWS + 4))
    assert lab.found("booked", skip=ROWS) == booked[4::-1]
    pages = lab.found("ended") + lab.found("ended", skip=ROWS)
    assert len(set(pages)) == len(pages) == ROWS + 6


@pytest.mark.parametrize("is_archived", [False, True])
def test_words_mean_the_same_for_live_and_archived_demands(lab, is_archived):
    one, other = lab.ask_for("a1", "a2")["id"], lab.ask_for("a14", "a3")["id"]
    odd = lab.ask_for(ODD, "b1")["id"]
    across = lab.ask_for("a2", "b1", instances=50, min_fidelity=0.5)["id"]
    stranger = lab.ask_for("a3", "nobody")["id"]
    dead = lab[across].agreement.task.path[3]
    lab.call(dead, "heartbeat", not_ready={dead: "cut"})
    lab.silent.add(dead)
    assert lab.found("moved") == [across] and lab.get("state")["marks"]["moved"] == 1
    if is_archived:
        for demand in one, other, odd, across:
            lab.call("op", "terminate", demand=demand)
        lab.step(0.25)
        lab.flood(ROWS)
    meanings = {
        "A1": [one],
        "a14": [other],
        "a1 → a2": [one],
        "optics": [other],
        "hub-w": [one, other, across],
        "wes a2": [one, across],
        ODD: [odd],
        "5%_": [odd],
        "%_%": [],
        "' OR 1 --": [],
        "down": [across],
        dead: [across],
        "nobody": [stranger],
        f"#{other}": [other],
        "a3 failed": [stranger],
        "missed": [],
    }
    assert {words: sorted(lab.found(words)) for words in meanings} == meanings
    assert lab.found(component=dead) == [across]
    assert lab.get("demands", q="hub-w down")["components"] == sorted([dead, "west"])
    (change,) = lab.get("component", name=dead)["history"]
    assert change["id"] == across and "cut" in change["reason"]


def test_a_demand_that_has_just_ended_is_found_before_it_is_written(lab):
    demand = lab.ask_for()["id"]
    lab.writes = False
    lab.controller.terminate(demand, None, lab.now_us)
    assert lab.found("terminated a1") == [demand]


def test_a_demand_that_one_end_finished_is_not_said_to_have_no_packets(lab):
    demand = lab.ask_for(instances=5)["id"]
    lab.call("a2", "report", demand=demand, packets=5)
    lab.call("a2", "terminate", demand=demand)
    assert "satisfied: a2 had all 5 packets" in lab.get("demand", id=demand)["sentences"][0]


def test_trouble_is_marked_only_while_a_demand_is_live(lab):
    record, overview = lab.submit(), lab.overview()

    def marks(status, code, cause=None):
        change = Change(0, status, reason=Reason(code, "why", cause=cause))
        return Standing.of(replace(record, history=(*record.history, change)), overview).marks

    assert Standing.of(record, overview).marks == ("running",)
    slow = marks(Status.ACCEPTED, Code.BREACHED, Code.LOW_YIELD)
    assert slow == ("breached", "low yield", "running")
    assert marks(Status.ACCEPTED, Code.AT_RISK)[0] == "at risk"
    assert marks(Status.SUSPENDED, Code.COMPONENT_DOWN) == ("suspended",)
    assert marks(Status.EXPIRED, Code.BREACHED) == ()


def test_the_calendar_has_bookings_pauses_upkeep_and_the_room_that_free_gives(lab):
    lock = Calibration(("east",), 10 * SECOND_US, period_us=100 * SECOND_US)
    lab.load_network(calibrations={"lock": lock})
    outage = {"components": ["hub-w"], "start_us": at(150), "duration_us": 20 * SECOND_US}
    lab.call("op", "add_maintenance", name="cryostat", **outage)
    demand = lab.book(100, 200, instances=4000)["id"]
    edges_us = [at(-100), at(0), at(100), at(200), at(300)]
    calendar = lab.get("calendar", component=["west", "east"], edge_us=edges_us)
    (booking,), (west, east) = calendar["bookings"], calendar["rows"]
    assert booking["whole"] == [at(100), at(200)]
    assert booking["periods"] == [[at(100), at(150)], [at(170), at(200)]]
    assert calendar["maintenance"][0]["periods"] == [[at(150), at(170)]]
    assert [b - a for a, b in calendar["calibrations"][0]["periods"]] == [10 * SECOND_US] * 3
    (room,) = lab.call("a1", "free", destination="a2", from_us=at(100), until_us=at(150))["room"]
    assert west["bookings"] == [demand] and east["bookings"] == []
    assert west["free"] == [None, 1, pytest.approx(0.8 * room["free"], abs=1e-6), 1]
    assert east["free"][1:] == pytest.approx([0.9] * 3)
    assert lab.get("demand", id=demand)["pauses_us"] == [[at(150), at(170)]]
    lab.leap_to(155)
    (paused,) = lab.get("state")["demands"]
    assert (paused["marks"], paused["next_us"]) == (["paused"], at(170))


def test_a_crowded_row_shows_bookings_in_every_column(lab):
    booked = [lab.book(100 + 2 * n, 102 + 2 * n, instances=1)["id"] for n in range(100)]
    edges_us = [at(seconds) for seconds in range(100, 301, 50)]
    (row,) = lab.get("calendar", component=["west"], edge_us=edges_us)["rows"]
    assert sorted(booked.index(id) // 25 for id in row["bookings"]) == sorted([0, 1, 2, 3] * 15)


def test_only_a_share_that_named_no_expiry_is_endless(lab):
    terms = lab.terms("a2", instances=None, share=0) | {"expiry_us": None}
    lab.call("a1", "submit", key="idle", demand=terms)
    lab.ask_for()
    assert [lab.get("demand", id=id)["is_endless"] for id in (1, 2)] == [True, False]


def test_a_panel_has_the_explanation_and_nothing_that_needs_a_key(lab):
    secrets = {"session": "secret", "metadata": {"secret": "secret"}}
    lab.book(10, 20, **secrets)
    rejected = lab.book(10, 20, "a3", source="a14", **secrets)
    shown = lab.get("demand", id=rejected["id"])
    assert shown["sentences"] == lab.call("op", "explain", demand=rejected["id"])["sentences"]
    assert shown["advice"]["offers"] and shown["advice"]["full_from_us"] == at(10)
    everything = json.dumps([shown, lab.get("demand", id=1), lab.get("component", name="west")])
    assert "secret" not in everything and "in_the_way" not in everything


@pytest.mark.parametrize("closed", [RuntimeError, CancelledError])
def test_a_request_that_meets_the_stop_is_told_so(lab, closed):
    def on_loop(_):
        raise closed

    assert lab.routes(on_loop)["/page/state"]("").status == 503


def test_bad_queries_are_refused_with_the_cause(lab):
    routes = lab.routes()
    for request, status, words in [
        ("demands?query=a", 400, "no parameter 'query'"),
        ("demands?q=a&q=b", 400, "q should be given once"),
        ("demands?q=%ff", 400, "UTF-8"),
        ("demands?q=" + "a+" * 13, 400, "at most 12 words"),
        ("demands?q=" + "a" * 257, 400, "at most 256"),
        ("demands?skip=-1", 400, "whole number"),
        ("demand?", 400, "id should be given once"),
        ("demand?id=" + "9" * 19, 400, "whole number"),
        ("demand?id=7", 404, "no demand 7"),
        ("component?name=hub-w", 404, "no component 'hub-w'"),
        ("calendar?component=west&edge_us=1", 400, "2 to 33 times"),
        ("calendar?component=west&edge_us=2&edge_us=1", 400, "should rise"),
        (f"calendar?component=west&edge_us=0&edge_us={10**15}", 400, "32 days"),
        ("calendar?component=x&edge_us=1&edge_us=2", 404, "no component 'x'"),
    ]:
        route, _, query = request.partition("?")
        response = routes[f"/page/{route}"](query)
        assert (response.status, words in response.body.decode()) == (status, True), request
