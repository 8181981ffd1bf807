"""What viewers cost the daemon does not grow with their number, or with its ledger."""

import json
from concurrent.futures import CancelledError
from types import SimpleNamespace

import pytest

from arqond.daemon.http import page as page_routes
from arqond.jobs.schedule import minimal_schedule
from arqond.model.demand import Demand
from arqond.model.settings import Settings
from arqond.page.live import LIVE_SHOWN, RECENT_SHOWN, state_view, take_glance
from arqond.simulation.replay import start_all_up
from benchmarks.inputs import dumbbell, job_for

SECOND_US = 10**6


@pytest.fixture
def controller():
    return start_all_up(Settings(SECOND_US), dumbbell())


def submit(controller, count, pairs=1):
    demand = Demand("node-0", "node-1", pairs, 1000, 0.5, 0, 1, 100 * SECOND_US)
    return [controller.demands.submit(demand, 0).id for _ in range(count)]


def test_many_viewers_share_one_glance_and_one_encoding(controller, monkeypatch):
    clock, glances = SimpleNamespace(monotonic=lambda: 0.0), []
    monkeypatch.setattr(page_routes, "time", clock)
    controller.state.schedules.publish(minimal_schedule(job_for([], SECOND_US)))

    def look():
        glances.append(take_glance(controller))
        return glances[-1], {}

    routes = page_routes.LivePage(look).routes()
    columns = routes["/page/schedule"]({"interval": "0"}).body
    for route in [*routes.values()] * 50:
        assert route({"interval": "0"}).status == 200
    assert len(glances) == 1

    clock.monotonic = lambda: 10.0
    submit(controller, 1)
    assert len(json.loads(routes["/page/state"]({}).body)["demands"]) == 1
    assert routes["/page/schedule"]({"interval": "0"}).body is columns


def test_a_glance_is_bounded_and_a_flood_of_failures_hides_no_live_demand(controller):
    live, failed = submit(controller, 400), submit(controller, 400, pairs=0)
    view = state_view(take_glance(controller))
    assert {each["id"] for each in view["demands"]} == {
        *live[-LIVE_SHOWN:],
        *failed[-RECENT_SHOWN:],
    }
    assert (view["counts"]["registered"], view["counts"]["failed"]) == (400, 400)


def test_a_glance_does_not_change_with_the_controller(controller):
    controller.plant.set_fault("egi-0", "out of calibration", 0)
    glance = take_glance(controller)
    before = json.dumps(state_view(glance))
    submit(controller, 1)
    controller.plant.set_fault("egi-0", None, 0)
    controller.plant.drain("egi-1")
    controller.state.plan.busy_us["egi-1"] += SECOND_US
    assert json.dumps(state_view(glance)) == before
    assert json.loads(before)["faults"] == [["egi-0", "out of calibration"]]


@pytest.mark.parametrize("closed", [RuntimeError, CancelledError])
def test_a_request_that_meets_the_stop_is_told_so(closed):
    def look():
        raise closed

    assert page_routes.LivePage(look).routes()["/page/state"]({}).status == 503
