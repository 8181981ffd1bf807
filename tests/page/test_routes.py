"""What viewers cost the daemon does not grow with their number, or with its ledger."""

import json
from concurrent.futures import CancelledError
from dataclasses import replace
from types import SimpleNamespace

import pytest

from arqond.controller.view import LIVE_SHOWN, RECENT_SHOWN
from arqond.daemon.http import page as page_routes
from arqond.demands.record import Change
from arqond.model.demand import Demand, Status
from arqond.model.reason import Code, Reason
from arqond.model.settings import Settings
from arqond.model.time import Instant
from arqond.page.views import demand_view, state_view
from arqond.simulation.inline import Inline, start_all_up
from benchmarks.inputs import dumbbell
from tests.support.core import Core

SECOND_US = 10**6


@pytest.fixture
def controller():
    return start_all_up(Settings(SECOND_US), dumbbell())


def submit(controller, count, pairs=1):
    demand = Demand("node-0", "node-1", pairs, SECOND_US, 0.5, 0, 1, 100 * SECOND_US)
    return [controller.submit(demand, 0).id for _ in range(count)]


def test_many_viewers_share_one_overview_and_one_encoding(controller, monkeypatch):
    clock, overviews = SimpleNamespace(monotonic=lambda: 0.0), []
    monkeypatch.setattr(page_routes, "time", clock)
    Inline(controller).settle(Instant(0, 0))

    def look():
        overviews.append(controller.view.overview(0))
        return overviews[-1]

    routes = page_routes.LivePage(look).routes()
    columns = routes["/page/schedule"]({"interval": "1"}).body
    for route in [*routes.values()] * 50:
        assert route({"interval": "1"}).status == 200
    assert len(overviews) == 1

    clock.monotonic = lambda: 10.0
    submit(controller, 1)
    assert len(json.loads(routes["/page/state"]({}).body)["demands"]) == 1
    assert routes["/page/schedule"]({"interval": "1"}).body is columns


def test_an_overview_is_bounded_and_a_flood_of_failures_hides_no_live_demand(controller):
    live, failed = submit(controller, 400), submit(controller, 400, pairs=0)
    view = state_view(controller.view.overview(0))
    assert {each["id"] for each in view["demands"]} == {
        *live[-LIVE_SHOWN:],
        *failed[-RECENT_SHOWN:],
    }
    assert (view["counts"]["registered"], view["counts"]["failed"]) == (400, 400)


def test_an_overview_does_not_change_with_the_controller(controller):
    controller.set_fault("egi-0", "out of calibration", 0)
    overview = controller.view.overview(0)
    before = json.dumps(state_view(overview))
    controller.set_fault("egi-0", None, 0)
    submit(controller, 1)
    Inline(controller).settle(Instant(0, 0))
    controller.drain("egi-1")
    assert any(controller.view.overview(0).busy_us.values())
    assert json.dumps(state_view(overview)) == before
    assert json.loads(before)["faults"] == [["egi-0", "out of calibration"]]


def test_only_a_live_demand_is_marked_as_breached():
    record, reason = Core().submit(), Reason(Code.BREACHED, "too few packets", cause=Code.LOW_YIELD)
    ends = (Change(0, status, reason=reason) for status in (Status.ACCEPTED, Status.EXPIRED))
    records = [record, *(replace(record, history=(*record.history, end)) for end in ends)]
    assert [demand_view(each, SECOND_US)["is_breached"] for each in records] == [False, True, False]


@pytest.mark.parametrize("closed", [RuntimeError, CancelledError])
def test_a_request_that_meets_the_stop_is_told_so(closed):
    def look():
        raise closed

    assert page_routes.LivePage(look).routes()["/page/state"]({}).status == 503
