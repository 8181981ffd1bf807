"""The page that a real daemon serves, in a real browser."""

import json
import re
import signal
from contextlib import ExitStack, closing

import msgpack
import pytest

from tests.support.daemon import SMALL_NETWORK, Daemon, dealer, wait_for
from tests.support.patience import patient

pytestmark = patient

ODD_NAME = "<img src=x onerror=alert(1)>"
SECRETS = {"session": "secret-session", "metadata": {"secret-key": "secret-value"}}
# Read at one moment: after a stall, the page rightly raises an alert for a while.
STANDING = '() => [byId("link").textContent, byId("alert").hidden]'


def test_the_page_follows_the_daemon_through_its_life(page, tmp_path):
    def health(name):
        return page.evaluate("(name) => page.network.named.get(name)?.health", name)

    def alerts_while(link):
        _, is_hidden = wait_for(lambda: (found := page.evaluate(STANDING))[0] == link and found)
        return not is_hidden

    def row(demand):
        return page.locator(".demand", has=page.get_by_text(f"#{demand['id']}", exact=True))

    with Daemon(tmp_path, scheduling={"interval_s": 1}) as daemon, ExitStack() as peers:
        page.goto(f"http://{daemon.http}/")
        page.locator("#link", has_text="live").wait_for()
        assert health("egi-a") == "absent" and "0 / 5" in page.inner_text("#figures")

        peers.enter_context(daemon.peer("hub-a", "component"))
        alice, bob = (peers.enter_context(daemon.peer(name)) for name in ("alice", "bob"))
        wait_for(lambda: health("bob") == "up")
        demand = alice.submit("bob", instances=40_000, expiry_s=1200, **SECRETS)
        failed = alice.submit(ODD_NAME)
        alice.await_status(demand["id"], "accepted")
        alice.call("report", demand=demand["id"], packets=10_000)
        bob.call("report", demand=demand["id"], packets=12_000)
        row(demand).get_by_text("10,000 / 40,000").wait_for()
        assert "width: 25%" in row(demand).locator(".bar i").get_attribute("style")
        assert ODD_NAME in row(failed).inner_text() and page.locator("img").count() == 0
        assert page.evaluate("page.network.named.get('egi-a').plannedLoad") > 0.01

        # The chart holds what the end node was sent, and moves.
        held = """() => [...page.gantt.schedules.values()]
            .filter((each) => each.length).map((each) => [each.interval, each.length])"""
        interval, attempts = wait_for(lambda: page.evaluate(held))[0]
        sent = wait_for(lambda: alice.schedules.get(("alice", interval)))
        assert attempts == len(sent["attempts"]["start_us"]) // 8
        wait_for(lambda: page.evaluate("page.network.named.get('egi-a').load") > 0.01)
        picture = "() => page.gantt.canvas.toDataURL()"
        before = page.evaluate(picture)
        wait_for(lambda: page.evaluate(picture) != before)

        # Nothing secret is served, and nothing comes from elsewhere.
        assert {url.split("/")[2] for url in page.requested if "://" in url[:8]} == {daemon.http}
        for url in {url for url in page.requested if url.startswith("http")}:
            assert b"secret" not in page.request.get(url).body()
        policy = page.request.get(page.url).headers["content-security-policy"]
        assert policy.startswith("default-src 'none'") and "unsafe" not in policy
        for query in ("", "?interval=x", "?interval=-1", f"?interval={'9' * 5000}"):
            assert daemon.get(f"/page/schedule{query}")[0] == 404
        assert json.loads(daemon.get("/page/state")[1])["counts"]["failed"] == 1

        with closing(daemon.peer("op", "operator")) as operator:
            operator.call("drain", component="carol")
            outage = {"start_us": demand["submitted_us"], "duration_us": 3600 * 10**6}
            operator.call("add_maintenance", name="cryostat", components=["dave"], **outage)
        described = "describeComponent(page.network.named.get('dave'))"
        wait_for(lambda: "in maintenance: cryostat" in page.evaluate(described))
        daemon.network.write_text(f'{SMALL_NETWORK}\n[end_node.erin]\negis = ["egi-a"]\n')
        daemon.process.send_signal(signal.SIGHUP)
        wait_for(lambda: health("erin") == "absent")
        assert page.evaluate("page.network.named.get('carol').drained")

        assert daemon.stop() == 0
        page.locator("#alert", has_text="The daemon is not answering").wait_for()
        assert alerts_while("offline") and row(demand).is_visible()
        assert not any("Traceback" in line["event"] for line in daemon.logs)
        daemon.start()
        assert not alerts_while("live")


def test_shares_huge_counts_and_the_channels_in_use_are_shown(page, tmp_path):
    """The hub has registered with the feature `channels`, and alice without."""
    network = SMALL_NETWORK.replace("rate_hz = 2000", "rate_hz = 1e9\nchannels = 2")
    network = network.replace("[end_node.alice]", "[end_node.alice]\nchannels = 2")
    with Daemon(tmp_path, network) as daemon, ExitStack() as stack:

        def peer(name, role, feature):
            made = stack.enter_context(daemon.peer(name, role))
            made.call("register", name=name, role=role, boot="first", features=[feature])
            return made

        peer("hub-a", "component", "channels")
        names = "alice", "bob", "carol", "dave"
        alice, _, carol, dave = (peer(name, "end_node", "stream") for name in names)
        share = alice.submit("bob", instances=None, share=0.5, expiry_s=1200)
        stream = carol.submit("dave", instances=10**15, stream=True, minsep_us=0, expiry_s=10**7)
        alice.await_status(share["id"], "accepted")
        carol.await_status(stream["id"], "accepted")
        for end in carol, dave:
            end.call("report", demand=stream["id"], packets=1_234_567_890_123)
        joined = stack.enter_context(closing(dealer(daemon.endpoint)))
        join = {"v": 1, "type": "join", "id": 1, "name": "alice", "program": ODD_NAME}
        joined.send(msgpack.packb(join))
        page.goto(f"http://{daemon.http}/")
        page.get_by_text("1.23\u00d710¹² / 10¹⁵").wait_for()
        page.get_by_text("0 · 50% share").wait_for()
        loads = "['alice', 'dave', 'egi-a'].map((name) => page.network.named.get(name).load)"
        of_alice, of_dave, of_egi = wait_for(lambda: all(found := page.evaluate(loads)) and found)
        assert (of_alice, of_egi) == (0.5, pytest.approx((of_alice + of_dave) / 2))
        described = page.evaluate("describeComponent(page.network.named.get('alice'))")
        assert "1 of 2 channels in use: its peer lacks the feature" in described
        page.evaluate("page.chooseComponent({ name: 'alice' })")
        page.locator("#details", has_text=ODD_NAME).get_by_text("1 of 2 in use").wait_for()
        alerts = """(more) => element("p", "", alertsOf({ ...page.state, ...more }, page.network))
            .textContent"""
        ill = {"overloaded": True, "connection_fault": "no files", "low_yield": [["alice", "bob"]]}
        assert page.evaluate(alerts, {"trouble": None, "overloaded": False}) == ""
        assert re.search("overloaded.*no files.*Low yield on alice", page.evaluate(alerts, ill))
