"""A stream through a junction, with enough packets for its yield to show a fault there."""

import uuid

from arqond.model.network import Route
from arqond.protocol.requests import Capabilities, Submit, Terms
from arqond.protocol.views import CapabilitiesView, DemandView
from hardware_stubs.applications import size_for
from hardware_stubs.config import Application, StubError
from hardware_stubs.demo.monitor import Monitor
from hardware_stubs.demo.testbed import OFFSET, Testbed
from hardware_stubs.traffic import partners_by_distance

STREAM = Application(min_fidelity=0.25, stream=True)
SHARE = 0.2
"""It must fit twice over beside the other demands."""
FEWEST_PACKETS = 300
"""The controller needs about 150 expected packets to be sure of a half."""
LIFETIMES = (20, 40, 80, 160, 320)
"""In intervals."""


async def submit_crossing(testbed: Testbed, monitor: Monitor) -> tuple[str, DemandView]:
    """The junction, and the stream as it was registered."""
    crossings = await _crossings(testbed, monitor)
    if not crossings:
        raise StubError("no two emulated end nodes depend on an emulated junction's swaps")
    junction, route = max(crossings, key=lambda crossing: crossing[1].rate_hz)
    interval_us = monitor.status.interval_us
    for intervals in LIFETIMES:
        share = min(SHARE + route.setup_us / interval_us, 1)
        size = size_for(STREAM, route, interval_us, intervals, share)
        if size and (size.instances or 0) >= FEWEST_PACKETS:
            break
    else:
        raise StubError(
            f"the fastest path through a junction makes {route.rate_hz:.3g} pairs a second, too few"
            f" for its yield to show a fault within {LIFETIMES[-1]} intervals"
        )
    terms = Terms(
        source=route.path[0],
        destination=route.path[-1],
        pairs=STREAM.pairs,
        window_us=size.window_us,
        min_fidelity=STREAM.min_fidelity,
        minsep_us=size.minsep_us,
        instances=size.instances,
        expiry_us=(monitor.status.current_interval + OFFSET + 3 + intervals) * interval_us,
        metadata={"application": "long"},
        stream=True,
    )
    request = Submit(key=uuid.uuid4().hex, demand=terms)
    return junction, await monitor.connection.ask(request, DemandView)


async def _crossings(testbed: Testbed, monitor: Monitor) -> list[tuple[str, Route]]:
    """From each local area, the nearest route that cannot avoid an emulated junction."""
    network, found = testbed.network, []
    emulated = testbed.emulated
    sources = {node.egis: name for name, node in network.end_nodes.items() if name in emulated}
    for source in sources.values():
        for ring in partners_by_distance(network, source):
            if (partner := next((name for name in ring if name in emulated), None)) is None:
                continue
            request = Capabilities(source=source, destination=partner)
            routes = (await monitor.connection.ask(request, CapabilitiesView)).routes
            shared = emulated.intersection(network.junctions, *(each.path for each in routes))
            # A path with a measured rate keeps it, whatever its junctions do.
            entries = (network.path_entries.get(each.path) for each in routes)
            if routes and shared and not any(entry and entry.rate_hz for entry in entries):
                found.append((min(shared), max(routes, key=lambda each: each.rate_hz)))
                break
    return found
