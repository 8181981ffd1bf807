"""What the demo shows, and the counts behind it, against a scripted daemon."""

import re
from dataclasses import fields

import anyio
import pytest
from rich.console import Console

from agents import connect
from arqond.model.network import Network
from arqond.protocol.views import AgreementView, DemandView, NodeView, StatusView
from hardware_stubs.demo.monitor import LATE_REPORTS_S, Monitor
from hardware_stubs.demo.summary import Summary
from hardware_stubs.demo.told import was_announced
from hardware_stubs.demo.view import live_view, verdict
from tests.support.scripted_daemon import demand

STATUS = {name: 0 for name, field in StatusView.model_fields.items() if field.is_required()}
STATUS |= {"policy": "", "admission": "", "demands": {}}
FOUND = {"accepted": 1, "hidden_faults": 1, "low_yield": 1}
EGI = dict.fromkeys(NodeView.model_fields) | {
    "kind": "egi",
    "peer": "hub",
    "connected": True,
    "drained": False,
    "load": 0.5,
    "channels": 1,
    "channels_in_use": 1,
    "features": [],
    "beside": [],
}


@pytest.fixture
def scripted(scripted):
    nodes = [EGI | {"name": f"e{n}"} for n in range(9)]
    scripted.answers["status"] = lambda request: STATUS
    scripted.answers["nodes"] = lambda request: {"nodes": nodes}
    return scripted


def screen_after(scripted, *listings, notes=()):
    """The lines of an 80x24 terminal, after one refresh for each of the daemon's listings."""
    console = Console(width=80, height=24)

    async def main():
        async with connect(scripted.endpoint, "alice") as node:
            monitor = Monitor(node.connection)
            for views in listings:
                scripted.answers["list_demands"] = lambda request, views=views: {
                    "demands": [view for view in views if view["id"] > request["after"]],
                    "more": False,
                }
                await monitor.refresh()
            with console.capture() as screen:
                console.print(live_view(Network(), monitor, console, notes))
            return screen.get().splitlines()

    return anyio.run(main)


def test_a_component_in_maintenance_is_shown_as_such(scripted):
    nodes = [EGI | {"name": f"e{n}"} for n in range(9)]
    nodes[-1] |= {"load": 0.0, "maintenance": "[red]pump"}
    scripted.answers["nodes"] = lambda request: {"nodes": nodes}
    (line,) = (line for line in screen_after(scripted, []) if line.startswith("e8"))
    assert line.rstrip().endswith("maintenance: [red]pump")


def test_a_stream_is_shown_against_single_attempts_and_a_share_without_a_count(scripted):
    # 200 packets take 2 s of the link, in which single attempts of 50 ms would make 40.
    agreement = dict.fromkeys(AgreementView.model_fields, 1) | {
        "path": ["alice", "e0", "bob"],
        "attempt_us": 1_000_000,
        "setup_us": 40_000,
        "rate_hz": 100,
        "packets_per_attempt": 100,
        "pauses": [],
        "channels": [],
    }
    running = {"status": "accepted", "stream": True, "packets": 200, "agreement": agreement}
    views = [demand(1, instances=300, **running), demand(2, instances=2**60, share=0.25, **running)]
    headline, *_, stream, share = screen_after(scripted, views)
    assert "400 packets streamed" in headline
    assert re.search(r" stream .* 200/300 \(singly 40\)", stream)
    assert re.search(r" 25% share .* 200 \(singly 40\)", share)


@pytest.mark.parametrize("peers", [1, 4])
def test_the_notes_stay_on_a_small_screen(scripted, peers):
    notes = ["Live page: x", "Endpoint: y", *["Key: /tmp/z.key"] * peers, "Config: /" + "w" * 75]
    lines = screen_after(
        scripted, [demand(n, status="accepted") for n in range(1, 40)], notes=notes
    )
    assert " ".join(lines).split()[: 2 * len(notes) + 1] == " ".join(notes).split()
    assert len(lines) == 22


def test_a_count_that_comes_after_the_end_is_shown(scripted, stalls):
    early = demand(status="satisfied", reported={"alice": 3, "bob": 5}, packets=3)
    late = demand(status="satisfied", reported={"alice": 5, "bob": 5}, packets=5)
    assert screen_after(scripted, [early])[-1].rstrip().endswith(" 5/5 one end")

    def shown_late():
        assert screen_after(scripted, [early], [late])[-1].rstrip().endswith(" 5/5")

    stalls.retry(shown_late, allowed_s=LATE_REPORTS_S)


@pytest.mark.parametrize(
    ("counts", "said"),
    [
        ({"late_schedules": 2}, "The promise was broken (late_schedules: 2)"),
        ({"late_schedules": 2, "longest_stall_ms": 2100}, "This host stalled for up to 2.1 s"),
        ({"missed": 1, "longest_stall_ms": 900}, "This host stalled for up to 0.9 s"),
        ({"missed": 1, "host_load_percent": 400}, "This host is busy (load 400%)"),
        ({"missed": 1, "host_load_percent": 90}, "The promise was broken"),
        ({"conflicts": 1, "longest_stall_ms": 2100}, "The promise was broken"),
        ({"lost": 1, "missed": 1, "longest_stall_ms": 2100}, "The promise was broken"),
        ({"accepted": 1, "longest_stall_ms": 2100}, "No miss"),
        ({"missed": 1, "low_yield": 1}, "The promise was broken (missed: 1)"),
        (FOUND | {"missed": 1}, "The controller found the fault from the yield. Every miss was"),
        (FOUND | {"missed": 1, "missed_unannounced": 1}, "The promise was broken (missed_unann"),
        ({"hidden_faults": 1, "unnoticed_faults": 1}, "The promise was broken (unnoticed_faults"),
    ],
)
def test_the_verdict_names_a_stall_only_for_what_one_can_cause(counts, said):
    summary = Summary(**{field.name: 0 for field in fields(Summary)} | counts)
    assert verdict(summary).plain.startswith(said)


def test_a_low_yield_is_shown_with_the_way_to_ask_about_it(scripted):
    breached = {"code": "breached", "cause": "low_yield", "message": ""}
    headline, *_, low, other = screen_after(
        scripted, [demand(4, status="accepted", reason=breached), demand(5, status="accepted")]
    )
    assert "1 low_yield (arqonctl explain 4)" in headline
    assert ("low_yield" in low, "low_yield" in other) == (True, False)


def record(node, **changes):
    warning = {"demand": 1, "status": "accepted", "reason": "low_yield", "told_us": 999}
    return {"node": node, **warning, **changes}


@pytest.mark.parametrize(
    ("bob_was_told", "code", "announced"),
    [
        ({}, "low_yield", True),
        ({"reason": "breached"}, "breached", True),
        ({"status": "suspended", "reason": "component_failed"}, "breached", True),
        ({}, "bad_luck", False),
        ({}, "unreported", False),
        ({}, None, False),
        ({"told_us": 1000}, "low_yield", False),
        ({"status": "expired"}, "low_yield", False),
        ({"reason": "capabilities_changed"}, "low_yield", False),
        ({"demand": 2}, "low_yield", False),
    ],
)
def test_a_miss_is_announced_only_by_a_warning_to_both_ends_in_time(bob_was_told, code, announced):
    reason = code and {"code": code, "message": ""}
    miss = DemandView.model_validate(demand(status="expired", expiry_us=1000, reason=reason))
    assert was_announced(miss, [record("alice"), record("bob", **bob_was_told)]) == announced
