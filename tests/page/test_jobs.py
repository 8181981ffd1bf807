"""Everyday jobs on the page of a real daemon, whose lab has bookings and a dead backbone."""

import re
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import msgpack
import pytest

from tests.support.daemon import SMALL_NETWORK, Daemon, dealer
from tests.support.patience import patient

pytestmark = patient

HOUR_US = 3600 * 10**6
FAR = """
[egi.egi-b]
hub = "hub-b"
rate_hz = 2000
fidelity = 0.97

[junction]
west = { egis = ["egi-a"], swap_success = 0.9 }
east = { egis = ["egi-b"], swap_success = 0.9 }

[backbone.fibre]
junctions = ["west", "east"]
rate_hz = 2000
fidelity = 0.97

[end_node.an-end-node-with-a-rather-long-name]
egis = ["egi-b"]
"""
# The lowest contrast of any pill, by the formula of WCAG 2.
CONTRAST = """() => {
  const context = new OffscreenCanvas(1, 1).getContext("2d");
  const light = (colour) => {
    context.fillStyle = colour;
    context.fillRect(0, 0, 1, 1);
    const [r, g, b] = [...context.getImageData(0, 0, 1, 1).data]
      .map((v) => (v <= 10 ? v / 3294.6 : ((v / 255 + 0.055) / 1.055) ** 2.4));
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
  };
  return Math.min(...["", "good", "busy", "warn", "bad"].map((tone) => {
    const { color, backgroundColor } = getComputedStyle(document.body.appendChild(pill("", tone)));
    const ratio = light(color) / light(backgroundColor);
    return Math.max(ratio, 1 / ratio);
  }));
}"""
CUT_OFF = """() => [document.documentElement, ...document.querySelectorAll(".demand, .demand span")]
  .filter((each) => each.scrollWidth > each.clientWidth + 1).map((each) => each.textContent)"""


def call(socket, kind, **fields):
    """For a peer that sends no heartbeats of its own."""
    socket.send(msgpack.packb({"v": 1, "type": kind, "id": 1, **fields}))
    while msgpack.unpackb(socket.recv()).get("id") != 1:
        pass


def row(page, demand):
    return page.locator(f".demand[data-key='{demand}']")


def visit(page, lab, address=""):
    page.goto(f"http://{lab.daemon.http}/#{address}")
    page.locator(".demand").first.wait_for()


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    tables = {"scheduling": {"interval_s": 2}, "listen": {"http_hosts": ["Lab.Example"]}}
    daemon = Daemon(tmp_path_factory.mktemp("lab"), SMALL_NETWORK + FAR, **tables)
    with daemon, ExitStack() as peers:
        for name in "hub-a", "hub-b", "west", "east":
            peers.enter_context(daemon.peer(name, "component"))
        names = "alice", "bob", "carol", "dave", "an-end-node-with-a-rather-long-name"
        alice, _, carol, _, far = (peers.enter_context(daemon.peer(name)) for name in names)

        def decided(peer, destination, status="accepted", **terms):
            return peer.await_status(peer.submit(destination, **terms)["id"], status)["id"]

        with closing(dealer(daemon.endpoint)) as fibre:
            call(fibre, "register", name="fibre", role="component", boot="first")
            cut = decided(alice, far.name, expiry_s=3 * 3600 - 60)
            call(fibre, "heartbeat", not_ready={"fibre": "a digger"})
        alice.await_status(cut, "suspended")
        start_us = (time.time_ns() // 1000 // HOUR_US + 48) * HOUR_US
        window = {"start_us": start_us, "expiry_us": start_us + 12 * HOUR_US, "minsep_us": 0}
        booked = decided(alice, "bob", instances=10**7, **window)
        rejected = decided(carol, "dave", "rejected", instances=10**7, **window)
        early = decided(carol, "dave", instances=5)
        carol.call("report", demand=early, packets=5)
        carol.call("terminate", demand=early)
        yield SimpleNamespace(daemon=daemon, cut=cut, booked=booked, rejected=rejected, early=early)


def test_each_row_and_figure_tells_the_truth(page, lab):
    visit(page, lab)
    assert re.search(r"suspended.*2 h 5\d min left.*a digger", row(page, lab.cut).text_content())
    assert re.search(r"booked.*starts \w+ \d+ .*, for 12 h", row(page, lab.booked).text_content())
    assert re.search(r"satisfied.*5 / 5 at carol", row(page, lab.early).text_content())
    assert re.search(r"egi-a: \d+% reserved for \w+ \d+", row(page, lab.rejected).text_content())
    page.click("#figures .bad:has-text('1 suspended')")
    row(page, lab.booked).wait_for(state="detached")
    assert page.locator(".demand").count() == 1
    page.fill("#filter", "no such thing")
    page.get_by_text("No demand matches “no such thing”").wait_for()
    assert page.evaluate("page.gantt.paint(), page.gantt.at(5, 45).component.name") == "fibre"
    pills = "(marks) => pillsOf({ status: 'accepted', marks }).map((each) => each.textContent)"
    assert page.evaluate(pills, ["breached", "moved", "running"]) == ["breached", "moved"]
    spans = page.evaluate("[0, 59.5, 3600, 10440, 93600].map((s) => timeSpan(s * 1e6))")
    assert spans == ["0 s", "1 min", "1 h", "2 h 54 min", "1 d 2 h"]


def test_panels_have_addresses_and_are_reached_by_keyboard(page, lab):
    visit(page, lab)
    row(page, lab.rejected).press("Enter")
    page.locator("#details:focus", has_text="was rejected, and never ran").wait_for()
    assert page.url.endswith(f"#demand={lab.rejected}")
    told = page.inner_text("#details")
    assert re.search("reserved then.*reserved now.*Counter-offers.*packets by", told, re.DOTALL)
    page.keyboard.press("Escape")
    page.locator(f".demand[data-key='{lab.rejected}']:focus").wait_for()
    page.press("#list", "Enter")
    page.locator("#details a").first.press("Enter")
    page.locator("#details", has_text="History of its demands").wait_for()
    assert page.url.endswith("#component=fibre") and "a digger" in page.inner_text("#details")
    page.goto(page.url.replace("component=fibre", "demand=999"))
    page.get_by_text("There is no demand 999").wait_for()


def test_the_calendar_puts_a_booking_on_its_day(page, lab):
    visit(page, lab, "view=calendar&q=hub-a")
    bar = page.locator(f".row[data-key='egi-a'] .booking[data-key='{lab.booked}']")
    box, track = bar.bounding_box(), page.locator(".head .track").bounding_box()
    assert 1.9 < 7 * (box["x"] - track["x"]) / track["width"] < 3.1
    assert 7 * box["width"] / track["width"] == pytest.approx(0.5, abs=0.02)
    assert page.locator(".row:not(.head)").count() == 1
    bar.click()
    page.locator("#details", has_text="10,000,000 packets").wait_for()
    page.get_by_label("Later").click()
    bar.wait_for(state="detached")


def test_nothing_is_cut_off_or_too_pale_on_small_screens(page, lab):
    visit(page, lab)
    for width, height, scheme in (1280, 720, "light"), (1000, 700, "dark"), (390, 800, "light"):
        page.set_viewport_size({"width": width, "height": height})
        page.emulate_media(color_scheme=scheme)
        assert page.evaluate(CUT_OFF) == [] and page.evaluate(CONTRAST) >= 4.5
        assert row(page, lab.cut).locator(".bar").bounding_box()["width"] > 50
    place = "page.map.paint(), ['left', 'top'].map((s) => page.network.named.get('fibre')[s])"
    x, y = page.evaluate(place)
    page.evaluate("page.map.pan(300, 300)")
    assert page.evaluate(place) == [x, y]
    page.click("#map", position={"x": x, "y": y})
    page.locator("#details", has_text="a digger").wait_for()
    page.evaluate("scrollTo(0, 300)")
    page.click("#close")
    page.locator("#details").wait_for(state="hidden")
    assert page.evaluate("scrollY") == 300


def test_only_the_hosts_that_the_operator_names_are_answered(lab):
    for host in "lab.example", "LAB.example.:8443", "localhost":
        assert lab.daemon.get("/page/state", {"Host": host})[0] == 200
    for host in "other.example", "x.lab.example":
        status, text = lab.daemon.get("/", {"Host": host})
        assert status == 403 and "listen.http_hosts" in text


def test_a_dead_backbone_stays_down_across_a_restart_and_its_panel_follows(page, lab):
    visit(page, lab, "component=fibre")
    page.locator("#details", has_text="down because").wait_for()
    assert lab.daemon.stop() == 0
    lab.daemon.start()
    page.locator("#details", has_text="has not come back since the daemon started").wait_for()
    assert page.evaluate("page.network.named.get('fibre').health") == "down"
