"""The file that `arqond plan --html` writes, in a real browser."""

import json
from base64 import b64encode
from itertools import combinations
from math import dist

import numpy as np
import pytest
from typer.testing import CliRunner

from arqond.cli.main import app
from arqond.model.network import Egi, EndNode, Network
from arqond.model.schedule import Schedule
from arqond.model.settings import Settings
from arqond.model.task import Task, TaskKind
from arqond.page.views import encode_columns
from arqond.planning.page import plan_page
from benchmarks.inputs import Grid
from tests.support.checkout import ETC
from tests.support.patience import patient

pytestmark = patient

HEADER = "name,source,destination,pairs,window_s,min_fidelity,minsep_s,instances,submit_s,expiry_s"
FRAME = "() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
# Every point of the chart that tells of an attempt, with the colour that is drawn there.
SURVEY = """() => {
  const { gantt } = page;
  const { data } = gantt.context.getImageData(0, 0, gantt.width, gantt.height);
  const lane = [...Array(gantt.height).keys()]
    .filter((y) => gantt.at(5, y)?.component.name === "egi");
  const y = lane[lane.length >> 1];
  return Array.from({ length: gantt.width }, (_, x) => {
    const colour = (y) => data.subarray(4 * (y * gantt.width + x)).slice(0, 3).join();
    return { x, y, row: gantt.at(x, y)?.row, middle: colour(y), high: colour(lane[6]) };
  }).filter((point) => point.row !== undefined);
}"""


def show(page, file):
    page.goto(file.as_uri())
    page.locator("#link", has_text="plan").wait_for()
    page.evaluate(FRAME)


def show_plan(page, tmp_path, network, demands, *flags):
    file = tmp_path / "plan.html"
    words = ["plan", network, demands, "--json", "--html", file, *flags]
    report = CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False).stdout
    show(page, file)
    return json.loads(report)


def show_pair(page, tmp_path, demand="only", node="b", file="demands.csv"):
    """Attempts of about 0.5 s, so that each is wide on the screen."""
    network, demands = tmp_path / "network.toml", tmp_path / file
    link = '[egi.egi]\nhub = "hub"\nrate_hz = 1000\nfidelity = 0.99\nsetup_s = 0.5\n'
    nodes = (f'[end_node.{json.dumps(name)}]\negis = ["egi"]\n' for name in ("a", node))
    network.write_text(link + "".join(nodes))
    demands.write_text(f"{HEADER}\n{demand},a,{node},1,0.05,0.5,0.4,6,0,60\n")
    return show_plan(page, tmp_path, network, demands, "--interval", 10, "--schedule", 3)


def point_at(page, point):
    box = page.locator("#gantt").bounding_box()
    page.mouse.move(box["x"] + point["x"], box["y"] + point["y"])


def middles(page):
    points = page.evaluate(SURVEY)
    rows = sorted({point["row"] for point in points})
    runs = ([point for point in points if point["row"] == row] for row in rows)
    return [run[len(run) // 2] for run in runs]


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_the_chart_shows_each_attempt_and_tells_minimal_from_bonus(page, tmp_path, scheme):
    page.emulate_media(color_scheme=scheme)
    attempts = show_pair(page, tmp_path)["schedule"]["attempts"]
    points = middles(page)
    assert len(points) == len(attempts)
    looks = {(a["bonus"], p["middle"], p["high"]) for a, p in zip(attempts, points, strict=True)}
    (_, minimal, minimal_top), (_, bonus, above_bonus) = sorted(looks)
    assert minimal == minimal_top and len({minimal, bonus, above_bonus}) == 3
    assert (int(above_bonus.split(",")[0]) < 128) == (scheme == "dark")
    minimal_us = sum(a["end_us"] - a["start_us"] for a in attempts if not a["bonus"])
    assert page.evaluate("page.network.named.get('egi').load") == minimal_us / 10e6
    for index, kind in ((0, "Minimal"), (-1, "Bonus")):
        point_at(page, points[index])
        told = page.inner_text("#tooltip")
        assert f"{kind} attempt" in told and f"{attempts[index]['start_us'] / 1e6:.6f} s" in told
    assert [url for url in page.requested if not url.startswith(("file:", "data:"))] == []


def test_the_wheel_zooms_about_the_pointer_and_a_drag_moves(page, tmp_path):
    show_pair(page, tmp_path)
    whole = middles(page)
    point_at(page, whole[5])
    page.mouse.wheel(0, -400)
    while page.evaluate("page.gantt.time.spanUs") == 10e6:
        page.evaluate(FRAME)
    zoomed = {point["x"]: point["row"] for point in page.evaluate(SURVEY)}
    assert zoomed[whole[5]["x"]] == 5 and len(set(zoomed.values())) < len(whole) / 2
    page.mouse.down()
    point_at(page, whole[0])
    page.mouse.up()
    assert {point["x"]: point["row"] for point in page.evaluate(SURVEY)}[whole[0]["x"]] == 5
    page.click("#home")
    page.evaluate(FRAME)
    assert middles(page) == whole


def test_names_that_look_like_markup_stay_text(page, tmp_path):
    demand, node = "</script><img src=x onerror=alert(1)>", "<u>${script}&amp;<!--"
    show_pair(page, tmp_path, demand, node, file="<s>$style.csv")
    assert demand in page.inner_text(".demand") and node in page.inner_text(".demand")
    assert page.inner_text("#subtitle").startswith("<s>$style.csv")
    point_at(page, middles(page)[0])
    assert demand in page.inner_text("#tooltip") and node in page.inner_text("#tooltip")
    page.click(".demand")
    page.locator("#details-title", has_text=demand).wait_for()
    assert node in page.inner_text("#details-body")
    assert page.locator("img, u, s").count() == 0


def test_a_choice_or_a_filter_narrows_the_lanes_and_the_demands(page, tmp_path):
    report = show_plan(page, tmp_path, ETC / "dumbbell.toml", ETC / "demands.csv", "--interval", 30)
    lanes = """() => [...new Set(Array.from({ length: page.gantt.height },
        (_, y) => page.gantt.at(5, y)?.component.name))].filter(Boolean)"""
    assert page.locator(".demand").count() == len(report["demands"])
    page.click(".demand:has-text('qkd-across')")
    page.locator("#details").wait_for()
    assert page.evaluate(lanes) == report["demands"][1]["path"]
    page.keyboard.press("Escape")
    page.locator("#details").wait_for(state="hidden")
    page.evaluate(FRAME)
    x, y = page.evaluate("['left', 'top'].map((side) => page.network.named.get('egi-1-0')[side])")
    page.click("#map", position={"x": x, "y": y})
    page.locator("#details").wait_for()
    assert page.evaluate(lanes)[:2] == ["egi-1-0", "junction-1"]
    assert page.locator(".demand b").all_inner_texts() == ["qkd-across", "blind-2-qubits"]
    page.click("#close")
    page.locator("#details").wait_for(state="hidden")
    page.fill("#filter", "node-1")
    assert page.evaluate(lanes) == ["node-1"]
    page.fill("#filter", "REJECTED")
    assert page.locator(".demand b").all_inner_texts() == ["qkd-too-many"]
    page.fill("#filter", "junction")
    assert page.evaluate(lanes) == ["junction-0", "junction-1"]


def test_layouts_keep_components_apart(page, tmp_path):
    """A dumbbell, a mesh, and parts that nothing joins."""
    mesh = Grid(4, 3, egis=12, end_nodes=24).network
    apart = type(mesh)(egis=mesh.egis, end_nodes=mesh.end_nodes)
    empty = Schedule(0, 10**6, (), np.empty(0, np.int32), np.empty(0, np.int64), np.empty(0, bool))
    for network in (Grid(2, 1, egis=3, end_nodes=15).network, mesh, apart):
        file = tmp_path / "plan.html"
        file.write_bytes(plan_page("", network, Settings(10**6), [], empty))
        show(page, file)
        shapes = page.evaluate("page.network.components.map((c) => [c.left, c.top, c.radius])")
        box = page.locator("#map").bounding_box()
        assert all(0 < x < box["width"] and 0 < y < box["height"] for x, y, _ in shapes)
        assert all(dist(a[:2], b[:2]) > a[2] + b[2] for a, b in combinations(shapes, 2))


def test_the_largest_schedule_on_a_large_network_is_drawn_by_the_pixel(page, tmp_path):
    """The shares are exact, and a frame draws far fewer shapes than there are attempts."""
    network, random = Grid(10, 10, egis=720, end_nodes=5000).network, np.random.default_rng(1)
    path, count = tuple(network.backbones)[:20], 500_000
    tasks = tuple(Task(n + 1, path, 1000 * (n + 1), 0, 1, 0, 0) for n in range(3))
    task, bonus = random.integers(3, size=count, dtype=np.int32), random.random(count) < 0.5
    schedule = Schedule(0, 1800 * 10**6, tasks, task, 3600 * np.arange(count), bonus)
    file = tmp_path / "plan.html"
    file.write_bytes(plan_page("", network, Settings(schedule.interval_us), [], schedule))
    show(page, file)
    assert page.inner_text("#schedule-note").startswith("500,000 attempts")
    shapes = """(zoom) => {
      let count = 0;
      page.gantt.context.fillRect = () => count++;
      page.gantt.reset();
      page.gantt.zoom(zoom);
      page.gantt.paint();
      return count;
    }"""
    counts = [page.evaluate(shapes, zoom) for zoom in (1, 30, 1200, 5000)]
    assert 1000 < max(counts) < 20_000
    times = [0, 500, 3600 * 16, 3600 * 16 + 1, *random.integers(1800 * 10**6, size=20).tolist()]
    busy = """([name, times]) => times.map((us) => {
      const busy = [0, 0];
      page.gantt.schedules.get(0).tracks.get(name).busyBefore(us, busy);
      return busy;
    })"""
    for us, found in zip(times, page.evaluate(busy, [path[7], times]), strict=True):
        done_us = np.clip(us - schedule.start_us, 0, schedule.end_us() - schedule.start_us)
        assert found == [done_us[~bonus].sum(), done_us[bonus].sum()]


def test_attempts_have_their_own_lengths_and_a_lane_for_each_channel(page, tmp_path):
    """Two demands run side by side, and then a calibration holds all four channels."""
    nodes = dict.fromkeys("abcd", EndNode(("egi",)))
    network = Network({"egi": Egi("hub", 1000, 0.99, channels=4)}, end_nodes=nodes)
    tasks = (
        Task(1, ("a", "egi", "b"), 4 * 10**6, 0, 1, 0, 0),
        Task(2, ("c", "egi", "d"), 2 * 10**6, 0, 1, 0, 0, channels=((0,), (2,), (0,))),
        Task(3, ("egi",), 10**6, 0, 1, 0, 0, kind=TaskKind.CALIBRATION, channels=((0, 1, 2, 3),)),
    )
    starts_us, lengths_us = np.array([[0, 1, 3, 9], [4, 2, 5, 1]]) * 10**6
    task, bonus = np.array([0, 1, 1, 2], np.int32), np.arange(4) == 2
    schedule = Schedule(0, 10**7, tasks, task, starts_us, bonus, lengths_us)
    file = tmp_path / "plan.html"
    file.write_bytes(plan_page("", network, Settings(10**7), [], schedule))
    show(page, file)
    survey = "(y) => Array.from({ length: page.gantt.width }, (_, x) => page.gantt.at(x, y)?.row)"
    lanes = page.evaluate(
        """() => Array.from({ length: page.gantt.height }, (_, y) => [y, page.gantt.at(5, y)])
            .filter(([, lane]) => lane?.component.name === "egi")
            .map(([y, lane]) => [lane.channel, y])"""
    )
    rows = {channel: page.evaluate(survey, y) for channel, y in dict(lanes).items()}
    assert [set(each) - {None} for each in rows.values()] == [{0, 3}, {3}, {1, 2, 3}, {3}]
    assert rows[2].count(2) / rows[2].count(1) == pytest.approx(5 / 2, rel=0.03)
    point_at(page, {"x": rows[2].index(2) + 20, "y": dict(lanes)[2] - 8})
    told = page.inner_text("#tooltip")
    assert "Bonus attempt of 5 s" in told and "c → egi[2] → d" in told
    loads = page.evaluate("['load', 'bonusLoad'].map((key) => page.network.named.get('egi')[key])")
    assert loads == [(4 + 2 + 4) / 40, 5 / 40]


def test_columns_hold_the_times_of_the_longest_interval(page, tmp_path):
    show_pair(page, tmp_path)
    day_us, task = 86_400 * 10**6, Task(7, ("é", "b"), 1000, 0, 1, 0, 0)
    starts = np.array([1, day_us - 1001])
    schedule = Schedule(5, day_us, (task,), np.zeros(2, np.int32), starts, np.array([False, True]))
    read = """async (text) => {
      const read = await Schedule.read(Uint8Array.from(atob(text), (c) => c.charCodeAt()).buffer);
      return [[...read.startUs], read.endUs(1), [...read.bonus], [...read.tracks.keys()]];
    }"""
    found = page.evaluate(read, b64encode(encode_columns(schedule)).decode())
    assert found == [starts.tolist(), day_us - 1, [0, 1], ["é", "b"]]


def test_a_long_calibration_is_drawn_in_each_of_its_intervals_beside_a_paused_demand(
    page, tmp_path
):
    network, demands = tmp_path / "network.toml", tmp_path / "demands.csv"
    network.write_text(
        '[egi.egi]\nhub = "hub"\nrate_hz = 1000\nfidelity = 0.99\nsetup_s = 0.5\n'
        '[end_node.a]\negis = ["egi"]\n[end_node.b]\negis = ["egi"]\n'
        '[calibration.lock]\ncomponents = ["egi"]\nduration_s = 25\nperiod_s = 100\n'
    )
    demands.write_text(f"{HEADER}\nrun,a,b,1,0.05,0.5,0.4,6,0,200\n")
    lengths_us = []
    for interval in 10, 11, 12:
        show_plan(page, tmp_path, network, demands, "--interval", 10, "--schedule", interval)
        assert page.evaluate(SURVEY)
        lengths_us += page.evaluate(
            """() => [...page.gantt.schedules.values()].flatMap((schedule) =>
                schedule.calibrations.map((task) => schedule.trackOf(task).busyUs[0]))"""
        )
    assert sum(lengths_us) == 25 * 10**6 and max(lengths_us) == 10 * 10**6
    page.click(".demand")
    page.get_by_text("pauses in 3 of them").wait_for()
