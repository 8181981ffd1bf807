"""`python -m benchmarks.page` times the live page in Chromium, and what it costs the daemon.

Three schedules of 500,000 attempts are published. A frame's time is the mean processor time of 60
on the browser's main thread while the chart is dragged, at each of eight zooms, in a headless
window of 1440 by 900.
"""

import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from random import Random

from playwright.sync_api import Page, sync_playwright

from arqond.controller import Controller
from arqond.controller.saved import Progress, Saved
from arqond.controller.view import Overview
from arqond.daemon.http.page import LivePage
from arqond.daemon.http.server import WebServer
from arqond.demands.record import Change, Record
from arqond.gateway.load import Load
from arqond.jobs.schedule import make_schedule
from arqond.model.demand import Status
from arqond.model.jobs import ScheduleJob
from arqond.model.network import Network
from arqond.model.settings import Settings
from arqond.network.registry import Registry
from arqond.page.listing import Listing
from arqond.page.views import encode_columns
from arqond.scheduler.packed.planner import PackedPlanner
from benchmarks.inputs import INTERVAL_US, Grid, job_for, task_of
from benchmarks.report import HEADER, Row, duration, timed
from benchmarks.scale import large_grid, large_job

_FRAMES = 60
_FRAME_BUDGET_S = 1 / 60
_ZOOMS = [4**power for power in range(8)]
_PAN = """async (frames) => {
  for (let frame = 0; frame < frames; frame++) {
    page.gantt.pan(frame % 20 < 10 ? 3 : -3, 0);
    await new Promise(requestAnimationFrame);
  }
}"""


def crowded() -> tuple[Network, ScheduleJob]:
    """So few components that every attempt is in view at once."""
    grid, random, planner = Grid(2, 1, egis=4, end_nodes=16), Random(1), PackedPlanner(INTERVAL_US)
    for task_id in range(1, 41):
        attempt_us = random.randint(3000, 9000)
        planner.admit([task_of(task_id, grid.random_path(random), attempt_us, 20_000, 6000)])
    return grid.network, job_for(planner.take_changes().values(), INTERVAL_US)


def large() -> tuple[Network, ScheduleJob]:
    grid = large_grid(1)
    return grid.network, large_job(grid, 1)


def controller_with(network: Network, job: ScheduleJob) -> Controller:
    """The job's schedule is published for this interval and the next two."""
    now_us, result = time.time_ns() // 1000, make_schedule(job)
    current, history = now_us // INTERVAL_US, (Change(now_us, Status.ACCEPTED),)
    agreements = job.snapshot.agreements.items()
    saved = Saved(
        Progress(INTERVAL_US, len(agreements), current + 2, current),
        [Record(id, each.demand, history, agreement=each) for id, each in agreements],
        job.snapshot.bookings,
        Registry(up=frozenset(network.components())),
        [
            replace(result, schedule=replace(result.schedule, interval=current + k))
            for k in range(3)
        ],
    )
    return Controller(Settings(INTERVAL_US), network, now_us, saved)


def overview_of(controller: Controller) -> Overview:
    return controller.view.overview(time.time_ns() // 1000)


def _no_archive(*_: object) -> tuple[int, list[Record]]:
    return 0, []


@contextmanager
def serving(controller: Controller) -> Iterator[str]:
    with WebServer("127.0.0.1", 0, hosts=()) as server:
        # Nothing changes this controller, so any thread may stand in for its loop.
        live = LivePage(controller.view, lambda work: work(), Load, _no_archive)
        server.start(live.routes())
        try:
            yield server.url
        finally:
            server.shutdown()


def frame_seconds(page: Page) -> list[float]:
    """The main thread's processor time a frame while the chart is dragged, at each zoom."""
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})

    def busy_s() -> float:
        metrics = session.send("Performance.getMetrics")["metrics"]
        return float(next(each["value"] for each in metrics if each["name"] == "TaskDuration"))

    seconds = []
    for zoom in _ZOOMS:
        page.evaluate("(zoom) => { page.gantt.reset(); page.gantt.zoom(zoom); }", zoom)
        began_s = busy_s()
        page.evaluate(_PAN, _FRAMES)
        seconds.append((busy_s() - began_s) / _FRAMES)
    return seconds


def measure(page: Page, controller: Controller) -> Iterator[Row]:
    overview_s, overview = timed(lambda: controller, overview_of, runs=21)
    schedule = next(iter(overview.published.values())).schedule
    size = f"{len(schedule):,} attempts, {len(overview.network.components()):,} components"
    columns_s, columns = timed(lambda: schedule, encode_columns, runs=5)
    listing_s, _ = timed(lambda: overview, lambda it: Listing(it, _no_archive).unfiltered(), runs=5)
    with serving(controller) as url:
        page.goto(url)
        page.locator("#link.good").wait_for(timeout=120_000)
        while page.evaluate("page.gantt.schedules.size") < len(overview.published):
            page.wait_for_timeout(100)
        frames_s = frame_seconds(page)
    yield Row(
        f"a frame, {size}",
        f"{duration(min(frames_s))} to {duration(max(frames_s))}",
        duration(_FRAME_BUDGET_S),
        max(frames_s) <= _FRAME_BUDGET_S,
    )
    yield Row(
        f"the daemon's part, {size}",
        f"an overview {duration(overview_s)}; {len(columns) / 1e6:.1f} MB in {duration(columns_s)}",
    )
    yield Row(f"the list, away from the loop, {len(overview.live):,} demands", duration(listing_s))


def main() -> int:
    if not (chromium := shutil.which("chromium")):
        print("Chromium is not installed.", file=sys.stderr)
        return 2
    missed = False
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        print(f"Chromium {browser.version}\n\n{HEADER}")
        for case in (crowded, large):
            with browser.new_page(viewport={"width": 1440, "height": 900}) as page:
                for row in measure(page, controller_with(*case())):
                    print(row, flush=True)
                    missed |= row.met is False
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
